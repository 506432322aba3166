// Redis entries are found by a hash of these strings. Any change to them turns the entries of
// released versions into misses.
import type { TLSSocket } from 'node:tls';
import type { Headers } from '../http/fields';
import { selector } from '../http/headers/vary';
import { originalLines, splitUrl, type RequestHeaders } from '../http/request';
import { socketOf } from '../instrument/node';
import { headersOf } from '../instrument/serverless-http';
import type { Key } from '../stores/store';
import type { Choice } from '../strategies/chooser';
import type { Rules } from '../strategies/rules';
import { keyedUpstream, upstreamReads } from './auto-vary/upstream-reads';
import type { ShellRequest } from './fragments/shell-request';
import type { RequestContext } from './request-context';
import type { ResponseState } from './response-state';

export class RequestKey implements Key {
  readonly primary: string;
  /** The request headers that are in `primary` because a policy's `vary` names them, or a hook has read them. */
  readonly vary: readonly string[];
  /** Those of them that a hook has read. */
  readonly upstream: readonly string[] | undefined;
  /** The request's headers, as they were before the handler once `snapshotHeaders` has run. */
  request: RequestHeaders;

  constructor(
    context: RequestContext,
    { rules, strategy }: Choice,
    partition: string | undefined,
    private readonly shell?: ShellRequest,
  ) {
    const { adapter, req, res, state } = context;
    const { url, rewrittenUrl } = adapter;
    const request = (this.request = headersOf(req));
    const routeId = adapter.routeId as string | undefined;
    const status = adapter.unsent?.status() ?? res.statusCode;

    let primary =
      `${context.depth}.${context.middleware.number} ` +
      // A handler that sets no status answers with the one that upstream middleware has set.
      part(status === 200 ? routeId : [routeId ?? '', String(status)]) +
      part((socketOf(req) as Partial<TLSSocket>).encrypted ? 'https' : 'http') +
      headerPart(request, 'host') +
      headerPart(request, ':authority') +
      headerPart(request, 'x-forwarded-host') +
      headerPart(request, 'x-forwarded-proto') +
      // Upstream middleware may say `public` for some visitors and not for others.
      // A shell is for them all, and under a key that released versions do not read.
      (shell ? ' shell' : part(res.getHeader('cache-control'))) +
      part(withFilteredQuery(rewrittenUrl ?? url, rules)) +
      part(rewrittenUrl === undefined ? undefined : withFilteredQuery(url, rules)) +
      part(strategy) +
      part(partition) +
      // An outer middleware's partition allows no sharing here, but still keeps visitors apart.
      part(state.partition);
    // A partition's name covers what hooks have worked out, and a shell's subrequest observes them itself.
    const reads = partition || shell ? undefined : upstreamReads(context);
    const stated = keyedHeaders(state);
    this.upstream =
      reads && keyedUpstream(context, reads, rules).filter((it) => !stated.includes(it));
    this.vary = this.upstream ? [...stated, ...this.upstream] : stated;
    primary += headerParts(request, this.vary, shell);

    for (const { rules: each, scopes } of state.choices) {
      // Also for `undefined`, so that it shows which of two middlewares has given a value.
      if (each.variant) primary += ` variant${part(each.variant(scopes[0]))}`;
    }
    // It shows which language upstream middleware has chosen, from whatever it has read.
    if (rules.autoVary) primary += optionalPart('language', res.getHeader('content-language'));
    if (context.body) {
      primary += ` body${part(context.method)}${part(context.body.digest)}`;
      primary += headerPart(request, 'content-type') + headerPart(request, 'content-encoding');
    }
    // Apollo Server chooses the result's type from a copy of the headers, whose reads cannot be seen.
    if (rules.graphql) primary += ` accept${headerPart(request, 'accept')}`;
    const { version, sources } = context.cache;
    // An entry that was made without a source lacks its tags, and would never be invalidated.
    for (const { kind } of sources) primary += optionalPart('source', kind);
    this.primary = primary + optionalPart('version', version);
  }

  variant(names: readonly string[]): string {
    return `${this.primary}/${headerParts(this.request, names, this.shell)}`;
  }

  /** Most hits do not need this copy. The handler, though, may change the request's headers. */
  snapshotHeaders(): void {
    const { headers, rawHeaders } = this.request;
    this.request = { headers: { ...headers }, rawHeaders: rawHeaders.slice() };
  }
}

/** The request headers that the `vary` of any policy on the request's way names. */
export function keyedHeaders({ choices }: ResponseState): readonly string[] {
  if (choices.length === 1) return (choices[0] as Choice).rules.vary;
  return choices.flatMap((it) => it.rules.vary);
}

/** The length keeps a part from running into the next, whatever the two hold. */
function part(value: Headers[string]): string {
  if (value === undefined) return '-';
  return typeof value === 'string' ? `${value.length}:${value}` : `=${part(JSON.stringify(value))}`;
}

function optionalPart(label: string, value: Headers[string]): string {
  return value === undefined ? '' : ` ${label}${part(value)}`;
}

/** If middleware has changed the header, both the old value and the new one count. */
function headerPart(request: RequestHeaders, name: string): string {
  const current = part(selector(request.headers, name));
  const original = originalLines(request, name);
  return original ? part([current, ...original]) : current;
}

function headerParts(request: RequestHeaders, names: readonly string[], shell?: ShellRequest) {
  let text = '';
  for (const name of names) if (!shell?.hides(name)) text += part(name) + headerPart(request, name);
  return text;
}

function withFilteredQuery(url: string, { query: filter }: Rules): string {
  if (!filter) return url;
  const [path, query = ''] = splitUrl(url);
  return `${path}?${filter(query)}`;
}
