// Tells whether a POST or a QUERY is a read, under the policy fields `methods` and `graphql`.
import type { IncomingMessage } from 'node:http';
import type { Verdict } from '../graphql/documents';
import { paramsOfPost } from '../graphql/params';
import { attempt, type Awaitable } from '../node/promises';
import { bodyMethodsOf, type Rules } from '../strategies/rules';
import { tried } from '../util';
import { UNKNOWN_ROUTE } from './adapter-request';
import { isPlaceholder, takeBody, type RequestBody } from './request-body';
import type { RequestContext } from './request-context';

/** The requests that a policy with `graphql` has left to the server. */
const refusals = new WeakMap<IncomingMessage, Verdict>();

/** The request's rules, if they may cache its method. An error in choosing them is reported for the write. */
export function rulesByBody(context: RequestContext): Rules | undefined {
  const { method, middleware } = context;
  if (!middleware.choose.bodyMethods.includes(method)) return undefined;
  const rules = tried(() => context.choosePolicy().rules);
  return rules && bodyMethodsOf(rules).includes(method) ? rules : undefined;
}

/** Gives the context its `body`, if the request can be cached. */
export function examineBody(context: RequestContext, rules: Rules): Awaitable<Verdict> {
  const { req } = context;
  // An inner cache middleware with only `methods` would take a mutation for a read.
  if (!rules.graphql) return refusals.get(req) ?? verdictOn(context, rules);
  return attempt(
    () => verdictOn(context, rules),
    (verdict) => {
      if (verdict.reason) refusals.set(req, verdict);
      else refusals.delete(req);
      return verdict;
    },
  );
}

function verdictOn(context: RequestContext, rules: Rules): Awaitable<Verdict> {
  const { req, adapter, cache } = context;
  if (adapter.routeId === UNKNOWN_ROUTE) return { isRead: !rules.graphql, reason: 'unknown-route' };
  context.holdBody();
  return attempt(
    () => takeBody(adapter, cache.maxRequestBytes),
    (body): Verdict => {
      if (!body) return { isRead: !rules.graphql, reason: 'request-body' };
      context.readByBody(body);
      if (!rules.graphql) return { isRead: true };
      const url = adapter.rewrittenUrl ?? adapter.url;
      return cache.graphqlDocuments.judge(paramsOfPost(url, req.headers, contentOf(body, context)));
    },
  );
}

/** What the GraphQL server will read, if that is certain. */
function contentOf({ bytes, parsed, isUnread }: RequestBody, { req }: RequestContext): unknown {
  if (isPlaceholder(parsed)) return req.headers['content-encoding'] ? undefined : bytes;
  // A serverless adapter sets `req.body` to the bytes. Any other value, a later parser may or may not replace.
  const isCopy = Buffer.isBuffer(parsed) && bytes?.equals(parsed);
  return isUnread && !isCopy ? undefined : parsed;
}
