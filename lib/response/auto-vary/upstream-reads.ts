// In Fastify and Nest, every hook and guard comes before the cache. So a custom request header that one
// of them reads counts too: a token makes the request personal, and any other joins the key.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Server } from 'node:net';
import { someValue } from '../../http/request';
import { isCustom, isNamedLikeCredential } from '../../http/request-headers';
import { serverOf } from '../../instrument/node';
import { HeaderReads, type HeadersRead } from '../../node/intercept/header-reads';
import type { Rules } from '../../strategies/rules';
import type { RequestContext } from '../request-context';

const NOTHING: HeadersRead = { names: [], hasCopied: false };

const observed = new WeakSet<Server>();

/** From now on, a request to the server is observed from its start, if it has a custom header. */
export function observeUpstream(server: Server): void {
  if (observed.has(server)) return;
  observed.add(server);
  server.prependListener('request', (req: IncomingMessage, res: ServerResponse) => {
    for (const name in HeaderReads.plainHeadersOf(req))
      if (isCustom(name)) return void HeaderReads.start(req, res);
  });
}

/** What the hooks and guards have read, or may have. Absent if that is nothing, or in other frameworks. */
export function upstreamReads(context: RequestContext): HeadersRead | undefined {
  if (!context.adapter.isBehindAllChecks) return undefined;
  const reads = context.state.useUpstreamReads(() => takeReads(context));
  return reads === NOTHING ? undefined : reads;
}

/** Those of the headers that join the key. The hooks run for a hit too, so it gets the same key. */
export function keyedUpstream(
  { req }: RequestContext,
  { names }: HeadersRead,
  { autoVary }: Rules,
): string[] {
  if (!autoVary) return [];
  const isKeyed = (name: string): boolean =>
    isCustom(name) && !isNamedLikeCredential(name) && !autoVary.isIgnored(name);
  return [...names].filter((name) => isPresent(req, name) && isKeyed(name)).sort();
}

/** Hooks also ask `req.headers` for members that it inherits, such as `constructor`. */
function isPresent(req: IncomingMessage, name: string): boolean {
  return !(name in {}) && someValue(req, name);
}

function takeReads({ req, adapter, depth, state }: RequestContext): HeadersRead {
  const [server, reads] = [serverOf(req), HeaderReads.of(req)];
  // A request from `inject()` has no server.
  const isObserved = server && observed.has(server) && !adapter.hasUnobservedReads;
  const taken = isObserved
    ? reads && { names: [...reads.names()], hasCopied: reads.hasCopied }
    : { names: Object.keys(req.headers), hasCopied: true };
  // Requests without a custom header are not observed, so the other reads cannot select an entry.
  // A shell's subrequest always is.
  if (depth === 1 && !state.subrequest?.isAnonymous) reads?.forget();
  return taken ?? NOTHING;
}
