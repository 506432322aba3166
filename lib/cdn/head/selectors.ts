// What decides a response, beside its URL. No middleware runs at the edge, so all that any of it reads counts.
import { namesIn, type Headers } from '../../http/fields';
import { isAddress, isCustom } from '../../http/request-headers';
import { HeaderReads } from '../../node/intercept/header-reads';
import { selectsIfRead } from '../../response/auto-vary/dependencies';
import type { LookupResult } from '../../response/lookup-result';
import type { Entry } from '../../stores/store';

/** Compression middleware reads these, and they change only a response's coding. */
const FOR_COMPRESSION = ['content-encoding', 'x-no-compression'];

/**
 * The request headers that the edge has to tell apart. `wasCopied` says that middleware before the
 * cache has copied them all, so that it may have read any custom one.
 */
export function selectingHeaders(
  { context: { req }, policy }: LookupResult,
  entry: Entry,
  response: Headers,
  wasCopied: boolean,
): string[] {
  const { autoVary } = policy.choice.rules;
  const reads = HeaderReads.of(req);
  const byName = [...(reads?.sinceArrival() ?? [])].filter((it) => selectsIfRead(it, policy));
  const isUnseen = wasCopied || reads?.hasCopied === true || !autoVary;
  const unseen = (isUnseen ? Object.keys(req.headers) : []).filter(
    (name) => isCustom(name) && !(autoVary && autoVary.isIgnored(name)),
  );
  const read = [...byName, ...unseen].filter((name) => !FOR_COMPRESSION.includes(name));
  return [...new Set([...entry.vary, ...policy.key.vary, ...namesIn(response.vary), ...read])];
}

/** A header that the request has and the edge does not go by, but that middleware may have used. */
export function unkeyedHeader({ context: { req }, policy }: LookupResult): string | undefined {
  const { autoVary } = policy.choice.rules;
  const read = autoVary
    ? [...(HeaderReads.of(req)?.sinceArrival() ?? [])]
    : Object.keys(req.headers);
  const address = read.filter((name) => isAddress(name) && !(autoVary && autoVary.isIgnored(name)));
  return [...address, 'cookie'].find((name) => req.headers[name] !== undefined);
}
