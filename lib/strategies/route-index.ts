import { getOrInsert } from '../util';
import type { Route } from './route';

/** A trie node. `ranks` are the indexes of the items whose leading segments end here. */
class Branch {
  readonly ranks: number[] = [];
  readonly literals = new Map<string, Branch>();
  /** The child for a `:parameter` segment. */
  any: Branch | undefined;
}

/** Below this many routes, it is quicker to try them all. */
const FEW = 8;

/** Narrows many routes down to those that a path may match, by their leading segments. */
export class RouteIndex<Item extends { route: Route | undefined }> {
  readonly #root = new Branch();

  constructor(readonly items: readonly Item[]) {
    for (const [rank, { route }] of items.entries()) {
      (route?.leading ?? []).reduce(grow, this.#root).ranks.push(rank);
    }
  }

  /** In their original order. */
  candidatesFor(paths: readonly string[]): readonly Item[] {
    if (this.items.length < FEW) return this.items;
    const ranks: number[] = [];
    for (const path of paths) gather(this.#root, path.toLowerCase(), 1, ranks);
    const ordered = ranks.length > 1 ? [...new Set(ranks)].sort((a, b) => a - b) : ranks;
    return ordered.map((rank) => this.items[rank] as Item);
  }
}

function grow(branch: Branch, segment: string | undefined): Branch {
  if (segment === undefined) return (branch.any ??= new Branch());
  return getOrInsert(branch.literals, segment, () => new Branch());
}

/** `start` is where the path's next segment begins. */
function gather(branch: Branch | undefined, path: string, start: number, ranks: number[]): void {
  if (!branch) return;
  for (const rank of branch.ranks) ranks.push(rank);
  if (start > path.length) return;
  const slash = path.indexOf('/', start);
  const end = slash === -1 ? path.length : slash;
  gather(branch.literals.get(path.slice(start, end)), path, end + 1, ranks);
  gather(branch.any, path, end + 1, ranks);
}
