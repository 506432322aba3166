// What it means for an entry that its rendering has read certain request headers.
import { isFieldName, namesIn, type Headers } from '../../http/fields';
import { sendsCookie } from '../../http/headers/cookies';
import { namesOf, someValue } from '../../http/request';
import {
  CREDENTIALS,
  isCustom,
  isNamedLikeCredential,
  maySelect,
} from '../../http/request-headers';
import type { HeadersRead } from '../../node/intercept/header-reads';
import type { Entry } from '../../stores/store';
import type { RequestContext } from '../request-context';
import type { ResolvedPolicy } from '../resolve-policy';
import { upstreamReads } from './upstream-reads';

/** What a rendering has read of its request. */
export interface Reads extends HeadersRead {
  /** True if it has read what earlier middleware has made of a credential, such as `req.user`. */
  hasReadIdentity: boolean;
}

export interface Dependencies {
  /** The headers that select the entry because they were read. */
  vary: readonly string[];
  hasCopied: boolean;
  /** A header that was read, is present, and is named like a credential. */
  credentialHeader: string | undefined;
  /** True if a credential was read, present or not, that no `Vary` names. */
  hasReadCredentials: boolean;
  /** True if the request has such a credential, so that the response may be its sender's own. */
  isPersonal: boolean;
}

export const NO_DEPENDENCIES: Dependencies = {
  vary: [],
  hasCopied: false,
  credentialHeader: undefined,
  hasReadCredentials: false,
  isPersonal: false,
};

/** Libraries ask for these to learn whether an object is a promise, a `Map` or a list. */
const DUCK_TYPING = ['then', 'get', 'has', 'entries', 'length'];

export function dependenciesOf(
  { names, hasCopied, hasReadIdentity }: Reads,
  policy: ResolvedPolicy,
  response: Headers,
): Dependencies {
  const vary: string[] = [];
  const credentialsRead = CREDENTIALS.filter(
    (name) => hasCopied || (hasReadIdentity && isSent(name, policy)),
  );
  for (const name of names) {
    if (CREDENTIALS.includes(name)) credentialsRead.push(name);
    else if (selectsIfRead(name, policy)) vary.push(name);
  }
  if (hasCopied) vary.push(...takenAsRead(policy));
  if (vary.length === 0 && credentialsRead.length === 0 && !hasReadIdentity) return NO_DEPENDENCIES;

  const credentialHeader = credentialRead({ names: vary, hasCopied }, policy);
  credentialsRead.push(...vary.filter(isNamedLikeCredential));
  if (hasCopied || hasReadIdentity)
    credentialsRead.push(...credentialsAmong(allNames(policy), policy));
  const stated = [...namesIn(response.vary), ...policy.key.vary];
  const unstated = credentialsRead.filter((name) => !stated.includes(name));
  // A header that selects the entry keeps it from other senders.
  const isPersonal = unstated.some((name) => !vary.includes(name) && isSent(name, policy));
  return { vary, hasCopied, credentialHeader, hasReadCredentials: unstated.length > 0, isPersonal };
}

/** The key has these already, or they mean nothing without a body. */
const OF_BODY = ['content-type', 'content-encoding'];

/**
 * Apollo Server gives plugins and resolvers a copy of the headers, whose reads cannot be seen. So where
 * a GraphQL server has copied them, each custom header that the request has counts as read.
 */
export function takenAsRead(policy: ResolvedPolicy): string[] {
  if (!policy.isGraphql) return [];
  return Object.keys(policy.key.request.headers)
    .filter((name) => isCustom(name) && !isNamedLikeCredential(name))
    .filter((name) => !OF_BODY.includes(name) && !isExempt(name, policy));
}

export function selectsIfRead(name: string, policy: ResolvedPolicy): boolean {
  return maySelect(name) && isHeaderName(name) && !isExempt(name, policy);
}

/** True if the request has this credential, and no partition accounts for it. */
function isSent(name: string, { key, choice, partition, shell }: ResolvedPolicy): boolean {
  if (partition !== undefined || shell) return false;
  const isPersonal = (cookie: string): boolean =>
    sendsCookie({ cookie }, choice.rules.cookies.inRequest);
  return someValue(key.request, name, name === 'cookie' ? isPersonal : undefined);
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
  if (credentialRead(reads, policy) === undefined) return policy;
  context.state.markAsPersonal();
  return { ...policy, credential: 'credential-header' };
}

/** A header that is named like a credential, among all that the request has or arrived with. */
export function anyCredentialHeader(policy: ResolvedPolicy): string | undefined {
  return credentialsAmong(allNames(policy), policy)[0];
}

function credentialRead({ names, hasCopied }: HeadersRead, policy: ResolvedPolicy) {
  return hasCopied ? anyCredentialHeader(policy) : credentialsAmong([...names], policy)[0];
}

function allNames({ key }: ResolvedPolicy): string[] {
  return [...Object.keys(key.request.headers), ...namesOf(key.request.rawHeaders)];
}

/** Those of `names` that are named like a credential and that make the request personal. */
function credentialsAmong(names: readonly string[], policy: ResolvedPolicy): string[] {
  if (policy.partition !== undefined) return [];
  const { request } = policy.key;
  return names.filter(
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
  const isMember = DUCK_TYPING.includes(name) || name in {};
  return isFieldName(name) && name === name.toLowerCase() && !isMember;
}
