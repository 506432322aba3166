// What it means for an entry that its rendering has read certain request headers.
import { isFieldName, namesIn, type Headers } from '../../http/fields';
import { someValue } from '../../http/original-headers';
import { CREDENTIALS, isNamedLikeCredential, maySelect } from '../../http/request-headers';
import type { Entry } from '../../stores/store';
import type { ResolvedPolicy } from '../resolve-policy';

/** What a rendering has read of its request's headers. */
export interface HeadersRead {
  names: Iterable<string>;
  /** True if it has copied them all, and so may have used any. */
  hasCopied: boolean;
}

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

const DUCK_TYPING = ['then', 'get', 'has', 'entries', 'length'];

export function dependenciesOf(
  { names, hasCopied }: HeadersRead,
  policy: ResolvedPolicy,
  response: Headers,
): Dependencies {
  const vary: string[] = [];
  const credentials = hasCopied ? [...CREDENTIALS] : [];
  for (const name of names) {
    if (CREDENTIALS.includes(name)) credentials.push(name);
    else if (maySelect(name) && isHeaderName(name) && !isExempt(name, policy)) vary.push(name);
  }
  if (vary.length === 0 && credentials.length === 0) return NO_DEPENDENCIES;

  const suspects = vary.filter(isNamedLikeCredential);
  const credentialHeader = credentialHeaderIn(policy, hasCopied ? undefined : suspects);
  credentials.push(...suspects, ...(credentialHeader ? [credentialHeader] : []));
  const stated = [...namesIn(response.vary), ...policy.key.vary];
  const hasReadCredentials = credentials.some((name) => !stated.includes(name));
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

/** A header that the request has and that is named like a credential: one of `names`, or any. */
export function credentialHeaderIn(
  policy: ResolvedPolicy,
  names?: readonly string[],
): string | undefined {
  if (policy.partition !== undefined) return undefined;
  const { request } = policy.key;
  const candidates = names ?? [
    ...Object.keys(request.headers),
    ...request.rawHeaders.filter((_text, index) => index % 2 === 0).map((it) => it.toLowerCase()),
  ];
  return candidates.find(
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
