import { serverOf } from '../node/connection';
import { holdBack } from '../node/hold-back';
import { watchBody } from '../node/watch-body';
import type { Flight } from './flights';
import type { Visit } from './visit';

/**
 * A serverless platform freezes the process as soon as it has the response. So where a request came
 * from no server, its response finishes only when the entry is in Redis and the lease is released.
 */
export function finishAfterSaving(visit: Visit, flight: Flight | undefined): void {
  const { req, res } = visit.exchange;
  if (!visit.mount.store.leases || serverOf(req)) return;

  let release: (() => void) | undefined;
  async function releaseWhenSaved(): Promise<void> {
    await visit.background;
    await flight?.released;
    release?.();
  }
  watchBody(res, {
    writing(_chunk, _encoding, isLast) {
      if (isLast) holdBack(req, res, new Promise<void>((resolve) => (release = resolve)));
    },
    ended: () => void releaseWhenSaved(),
    failed: () => release?.(),
  });
}
