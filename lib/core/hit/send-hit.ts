import type { ServerResponse } from 'node:http';
import type { HitKind } from '../../observability/events';
import { hitStatus } from '../../http/headers/cache-status';
import { ageOf } from '../../http/freshness';
import { divert } from '../../node/intercept/divert';
import { applyEdit, send, setStatus } from '../../node/response';
import type { Entry } from '../../stores/store';
import type { Exchange } from '../adapter-request';
import { sendPlainHit } from './plain-hit';
import { isUnchangedFor, notModified, tailor } from './conditions-and-range';
import type { Visit } from '../request-context';

/** Answers a request from an entry that is fresh for `ttl` more milliseconds. */
export function answer(visit: Visit, entry: Entry, now: number, kind: HitKind, ttl: number): void {
  if (sendPlainHit(visit.mount, visit.exchange, entry, now, ttl)) visit.report('hit', { kind });
  else replay(visit, entry, now, kind, hitStatus(ttl));
}

/** The same for any request and entry. `status` is for `Cache-Status`. */
export function replay(
  visit: Visit,
  entry: Entry,
  now: number,
  kind: HitKind,
  status: string,
): void {
  restoreHead(visit.exchange.res, entry, now);
  visit.showStatus(status);
  deliver(visit.exchange, entry);
  visit.report('hit', { kind });
}

export function restoreHead(res: ServerResponse, entry: Entry, now: number): void {
  setStatus(res, entry.status, entry.statusMessage);
  for (const edit of entry.headers) applyEdit(res, edit);
  res.setHeader('Age', String(ageOf(entry.bornAt, now)));
}

/** Gives an entry's body to a response that has its head. */
export function deliver({ req, res, draft }: Exchange, entry: Entry): void {
  const asStored = (): void => send(res, tailor(req, res, entry));
  if (!draft || draft.standsAside(entry)) return asStored();

  draft.fill(entry, {
    asStored,
    // Upstream middleware gets the body as the handler left it. What was made from the stored bytes
    // (a tag, a part, a compressed form) is right only if those are still the bytes that leave.
    asValue(isUntouched) {
      let isAsStored = false;
      return divert(res, {
        wants: (chunk) => (isAsStored = isUntouched(chunk)) || isUnchangedFor(req.headers, res),
        answer: () => (isAsStored ? asStored() : send(res, notModified(res))),
      });
    },
  });
}
