// Some credentials work only once, as a remember-me cookie does. Sending one again signs its owner out.
import { textOf, type Headers } from './fields';
import { nameOf, newCookies, pairsIn, type IsIgnored } from './headers/cookies';
import { CREDENTIALS, isNamedLikeCredential } from './request-headers';

/** The names of a request's headers that may hold a credential. */
export function credentialNames(request: Headers): string[] {
  return Object.keys(request).filter(
    (name) => CREDENTIALS.includes(name) || isNamedLikeCredential(name),
  );
}

/** A request's headers, and the cookies that do not count. */
export interface Sent {
  headers: Headers;
  isIgnored: IsIgnored;
}

/** True if a response gives the client a new cookie, or a new value for a token that it has sent. */
export function renewsCredentials({ headers, isIgnored }: Sent, response: Headers): boolean {
  return newCookies(headers, response, isIgnored).length + newTokens(headers, response).length > 0;
}

/** The headers of a response that the client needs, because what it has sent no longer works. */
export function replacementsIn({ headers, isIgnored }: Sent, response: Headers): string[] {
  const names = pairsIn(headers).map(nameOf);
  const cookies = newCookies(headers, response, isIgnored);
  const isReplaced = cookies.some((it) => names.includes(nameOf(it)));
  return [...newTokens(headers, response), ...(isReplaced ? ['set-cookie'] : [])];
}

function newTokens(request: Headers, response: Headers): string[] {
  return credentialNames(request).filter(
    (name) => response[name] !== undefined && textOf(response[name]) !== textOf(request[name]),
  );
}
