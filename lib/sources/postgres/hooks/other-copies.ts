import { checkPg, loadedCopiesOfPg } from './patches';
import type { SourceHost } from '../../../engine/source';
import { isDriver } from '../options';
import { hookDriver, isHooked } from './driver';

/** How many copies of `pg` have been found without the hooks. */
let found = 0;

/**
 * Returns a function that hooks any other copy of `pg` that the process has loaded. Reads through a
 * copy that was loaded late have gone unnoticed, so finding one empties the cache.
 */
export function watchForOtherCopies(host: SourceHost): () => Promise<void> {
  hookOtherCopies();
  let known = found;
  return async () => {
    hookOtherCopies();
    const count = found;
    if (count > known) await host.clear();
    known = count;
  };
}

function hookOtherCopies(): void {
  for (const copy of loadedCopiesOfPg().filter(isDriver)) {
    if (isHooked(copy) || checkPg(copy.Client)) continue;
    hookDriver(copy);
    found += 1;
  }
}
