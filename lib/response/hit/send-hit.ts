import type { ServerResponse } from 'node:http';
import { ageOf } from '../../http/freshness';
import { isConditional } from '../../http/validation';
import { divert } from '../../node/intercept/divert';
import { Interceptor } from '../../node/intercept/interceptor';
import { attempt, type Awaitable } from '../../node/promises';
import { applyEdit, send, sendParts, setStatus } from '../../node/response';
import type { HitKind } from '../../observability/events';
import type { Entry } from '../../stores/store';
import type { UnsentResponse } from '../adapter-request';
import { assemble, type Page } from '../fragments/assemble';
import { makePersonal } from '../fragments/head';
import type { RequestContext } from '../request-context';
import { applyConditionsAndRange, clientHasResponse, toNotModified } from './conditions-and-range';

/** Answers a request from an entry. `now` is the store's time. */
export function sendHit(
  context: RequestContext,
  entry: Entry,
  now: number,
  kind: HitKind,
  cacheStatus: string,
): Awaitable<void> {
  if (kind === 'fresh' || kind === 'collapsed') context.markAsFreshHit();
  else context.state.enclosing?.skip();
  const sending = sendEntry(context, entry, now, cacheStatus);
  context.report('hit', { kind }, entry);
  return sending;
}

/** Returns a promise only if it has to wait for a shell's fragments. */
export function sendEntry(
  context: RequestContext,
  entry: Entry,
  now: number,
  cacheStatus: string,
): Awaitable<void> {
  const { res, state, adapter } = context;
  // Fragments are rendered outside any scope.
  if (entry.slots) state.enclosing?.skip();
  else state.enclosing?.use(context.cache, entry);

  function sendWith(page: Page | undefined): Awaitable<void> {
    // Upstream middleware, such as a timeout, has answered while the fragments were rendering.
    if (page && res.headersSent) return adapter.next();
    restoreHead(res, entry, now);
    context.setCacheStatus(cacheStatus);
    if (page) sendPage(context, entry, page);
    else sendBody(context, entry, adapter.unsent);
  }
  const { slots } = entry;
  if (!slots || state.subrequest) return sendWith(undefined);
  return attempt(() => assemble(context, entry, slots), sendWith);
}

function sendPage(context: RequestContext, shell: Entry, { parts, etag }: Page): void {
  const { req, res, adapter } = context;
  makePersonal(res);
  if (adapter.unsent || req.method === 'HEAD' || req.headers.range || isConditional(req.headers)) {
    return sendBody(context, { ...shell, body: Buffer.concat(parts), etag }, adapter.unsent);
  }
  // Most requests need no copy of the shell.
  res.setHeader('ETag', etag);
  sendParts(res, parts);
}

export function restoreHead(res: ServerResponse, entry: Entry, now: number): void {
  setStatus(res, entry.status, entry.statusMessage);
  for (const edit of entry.headers) applyEdit(res, edit);
  res.setHeader('Age', String(ageOf(entry.bornAt, now)));
}

/** Call it when the response has the entry's status and headers. */
export function sendBody(context: RequestContext, entry: Entry, unsent?: UnsentResponse): void {
  const { req, res } = context;
  function asStored(): void {
    context.markAsSentAsStored();
    send(res, applyConditionsAndRange(req, res, entry));
  }
  if (!unsent || unsent.hijackFor(entry)) return asStored();

  unsent.fill(entry, {
    asStored,
    // Upstream middleware may change the value. The stored ETag, a range and the compressed forms
    // are right only if it does not.
    asValue(isUnchanged) {
      let isAsStored = false;
      // It comes first, since an upstream hook may have been added after the cache's stages.
      return divert(new Interceptor(res), {
        shouldReplace: (chunk) =>
          (isAsStored = isUnchanged(chunk)) || clientHasResponse(req.headers, res),
        sendReplacement: () => (isAsStored ? asStored() : send(res, toNotModified(res))),
      });
    },
  });
}
