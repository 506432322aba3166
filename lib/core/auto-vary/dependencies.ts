// What it means for an entry that its rendering has read certain request headers.
import { isFieldName, namesIn, type Headers } from '../../http/fields';
import { someValue } from '../../http/original-headers';
import { CREDENTIALS, isNamedLikeCredential, maySelect } from '../../http/request-headers';
import type { HeadersRead } from '../../node/intercept/header-reads';
import type { Entry } from '../../stores/store';
import type { RequestContext } from '../request-context';
import type { ResolvedPolicy } from '../resolve-policy';
import { upstreamReads } from './upstream-reads';

export interface Dependencies {
  /** The headers that select the entry because they were read. */
  vary: readonly string[];
  hasCopied: boolean;
  /** A header that was read, is present, and is named like a credential. */
  credentialHeader: string | undefined;
  /** True if a credential was read, present or not, that no `Vary` names. */
  hasReadCredentials: boolean;
}

export const NO_DEPENDENCIES: Dependencies = {
  vary: [],
  hasCopied: false,
  credentialHeader: undefined,
  hasReadCredentials: false,
};

/** Libraries ask for these to learn whether an object is a promise, a `Map` or a list. */
const DUCK_TYPING = ['then', 'get', 'has', 'entries', 'length'];

export function dependenciesOf(
  { names, hasCopied }: HeadersRead,
  policy: ResolvedPolicy,
  response: Headers,
): Dependencies {
  const vary: string[] = [];
  const credentialsRead = hasCopied ? [...CREDENTIALS] : [];
  for (const name of names) {
    if (CREDENTIALS.includes(name)) credentialsRead.push(name);
    else if (maySelect(name) && isHeaderName(name) && !isExempt(name, policy)) vary.push(name);
  }
  if (vary.length === 0 && credentialsRead.length === 0) return NO_DEPENDENCIES;

  const credentialHeader = hasCopied ? anyCredentialHeader(policy) : credentialAmong(vary, policy);
  credentialsRead.push(...vary.filter(isNamedLikeCredential));
  if (credentialHeader) credentialsRead.push(credentialHeader);
  const stated = [...namesIn(response.vary), ...policy.key.vary];
  const hasReadCredentials = credentialsRead.some((name) => !stated.includes(name));
  return { vary, hasCopied, credentialHeader, hasReadCredentials };
}

/** A 304 may come before the handler has read all that the body depends on. */
export function afterRevalidation(own: Dependencies, entry: Entry): Dependencies {
  return {
    ...own,
    vary: [...own.vary, ...entry.vary],
    hasCopied: own.hasCopied || entry.copiedHeaders === true,
    hasReadCredentials: own.hasReadCredentials || !entry.isPublic,
  };
}

/** Makes the request personal if a hook or a guard has read a credential, or may have. */
export function withUpstreamToken(context: RequestContext, policy: ResolvedPolicy): ResolvedPolicy {
  const reads = upstreamReads(context);
  if (!reads || policy.credential || policy.shell?.isAnonymous) return policy;
  const token = reads.hasCopied
    ? anyCredentialHeader(policy)
    : credentialAmong([...reads.names], policy);
  if (token === undefined) return policy;
  context.state.markAsPersonal();
  return { ...policy, credential: 'credential-header' };
}

/** A header that is named like a credential, among all that the request has or arrived with. */
export function anyCredentialHeader(policy: ResolvedPolicy): string | undefined {
  const { headers, rawHeaders } = policy.key.request;
  const arrived = rawHeaders.filter((_text, index) => index % 2 === 0);
  const names = [...Object.keys(headers), ...arrived.map((name) => name.toLowerCase())];
  return credentialAmong(names, policy);
}

/** The first of `names` that is named like a credential and that makes the request personal. */
function credentialAmong(names: readonly string[], policy: ResolvedPolicy): string | undefined {
  if (policy.partition !== undefined) return undefined;
  const { request } = policy.key;
  return names.find(
    (name) => isNamedLikeCredential(name) && !isExempt(name, policy) && someValue(request, name),
  );
}

/** True for a header that is in the key already, or in `autoVary.ignore`. */
export function isExempt(name: string, { key, choice }: ResolvedPolicy): boolean {
  const { autoVary } = choice.rules;
  return !autoVary || autoVary.isIgnored(name) || key.vary.includes(name);
}

/** Code also asks an object for members such as `toJSON` and `constructor`, or to learn its kind. */
function isHeaderName(name: string): boolean {
  return (
    isFieldName(name) && name === name.toLowerCase() && !DUCK_TYPING.includes(name) && !(name in {})
  );
}
