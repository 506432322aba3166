import { paramsOfGet } from '../graphql/params';
import type { Reason } from '../http/reason';
import { credentialOf, splitUrl } from '../http/request';
import { headersOf } from '../instrument/serverless-http';
import { attempt, type Awaitable } from '../node/promises';
import type { Choice } from '../strategies/chooser';
import type { QueryFilter } from '../strategies/query';
import { UNKNOWN_ROUTE } from './adapter-request';
import { addDefaultCacheControl } from './default-cache-control';
import { ShellRequest } from './fragments/shell-request';
import { keyedHeaders, RequestKey } from './key';
import type { RequestContext } from './request-context';

/**
 * What a read has come for. A `visit` is a client's, and so is a `refresh`, for which the policy's `refresh`
 * holds. A `background` one is a subrequest that makes an entry, and a `check` is one for `verify`.
 */
export type ReadKind = 'visit' | 'refresh' | 'background' | 'check' | 'dry-run';

/** A policy after its callbacks have run for one request. */
export interface ResolvedPolicy {
  kind: ReadKind;
  choice: Choice;
  key: RequestKey;
  partition: string | undefined;
  /** The credential that makes the request personal. A request with a partition has none. */
  credential: Reason | undefined;
  /** True if the entry is to be replaced, however fresh: in a `refresh`, its subrequest, or its dry run. */
  isForced: boolean;
  /** Present if the URL has query parameters that the key ignores: the URL without them. */
  cleanUrl: string | undefined;
  /** True if this policy or an outer one has `graphql`. */
  isGraphql: boolean;
  /** Present if the entry is a shell. */
  shell: ShellRequest | undefined;
}

/** Returns a reason if the request is to bypass the cache. Throws or rejects if a callback does. */
export function resolvePolicy(context: RequestContext): Awaitable<ResolvedPolicy | Reason> {
  const { adapter, state } = context;
  const choice = context.choosePolicy();
  const { rules } = choice;
  const scope = choice.scopes[0];
  const isRouteKnown = adapter.routeId !== UNKNOWN_ROUTE && !restsOnGuess(context, choice);
  state.addChoice(choice, context.paths);

  if (rules.cacheControl && !rules.dryRun)
    addDefaultCacheControl(context, rules, rules.cacheControl);
  const notAQuery = rules.graphql && graphqlReason(context);
  if (notAQuery) return notAQuery;
  if (adapter.isInvalid || rules.bypass(scope)) return 'bypass';
  if (rules.ttl === 0) return 'ttl-zero';
  if (!isRouteKnown) return 'unknown-route';

  const inPartition = (partition: string | undefined): ResolvedPolicy | Reason => {
    state.enterPartition(partition);
    const { subrequest } = state;
    const isShell = rules.shell && !rules.dryRun;
    const shell = isShell ? new ShellRequest(rules, !partition, keyedHeaders(state)) : undefined;
    const request = headersOf(context.req);
    const credential =
      partition || shell ? undefined : credentialOf(request, rules.cookies.inRequest);
    const key = new RequestKey(context, choice, partition, shell);
    // Any other subrequest may have credentials that the key does not account for.
    if (shell && subrequest && subrequest.shell?.key !== key.primary) return 'no-shell';
    const isForced = Boolean(subrequest?.isForced) || Boolean(rules.refresh(scope));
    const cleanUrl = rules.query && withoutIgnored(adapter.url, rules.query);
    const kind = kindOf(context, choice, isForced);
    const isGraphql = state.choices.some((it) => it.rules.graphql);
    return { kind, choice, key, partition, credential, isForced, cleanUrl, isGraphql, shell };
  };
  return attempt(() => rules.partition(scope), inPartition);
}

/** A POST has been examined by now. */
function graphqlReason({ adapter, body, cache, state }: RequestContext): Reason | undefined {
  if (body) return undefined;
  const { reason } = cache.graphqlDocuments.judge(paramsOfGet(adapter.rewrittenUrl ?? adapter.url));
  // An inner cache middleware must not store it either.
  if (reason) state.skip();
  return reason;
}

/** Adds a policy's tags, `vary`, `variant` and partition to the entry of an inner cache middleware. */
export function enterPolicy(context: RequestContext): Awaitable<void> {
  const [{ state }, choice] = [context, context.choosePolicy()];
  state.addChoice(choice, context.paths);
  return attempt(
    () => choice.rules.partition(choice.scopes[0]),
    (partition) => state.enterPartition(partition),
  );
}

function kindOf({ state }: RequestContext, { rules }: Choice, isForced: boolean): ReadKind {
  if (rules.dryRun) return 'dry-run';
  if (state.subrequest) return state.subrequest.isVerifying ? 'check' : 'background';
  return isForced ? 'refresh' : 'visit';
}

function withoutIgnored(url: string, filter: QueryFilter): string | undefined {
  const [path, query] = splitUrl(url);
  const kept = query ? filter.withoutIgnored(query) : undefined;
  if (kept === undefined) return undefined;
  return kept === '' ? path : `${path}?${kept}`;
}

/** A strategy that matches only a guessed path may have been written for another page. */
function restsOnGuess({ adapter, middleware, paths }: RequestContext, choice: Choice): boolean {
  if (!adapter.isRewriteGuessed) return false;
  return middleware.choose(paths.slice(1), adapter).strategy !== choice.strategy;
}
