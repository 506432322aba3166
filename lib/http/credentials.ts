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

/** True if a response gives the client a new cookie, or a new value for a token that it has sent. */
export function renewsCredentials(
  request: Headers,
  response: Headers,
  isIgnored: IsIgnored,
): boolean {
  return (
    newCookies(request, response, isIgnored).length > 0 || newTokens(request, response).length > 0
  );
}

/** The headers of a response that the client needs, because what it has sent no longer works. */
export function replacementsIn(
  request: Headers,
  response: Headers,
  isIgnored: IsIgnored,
): string[] {
  const sent = pairsIn(request).map(nameOf);
  const isReplaced = newCookies(request, response, isIgnored).some((it) =>
    sent.includes(nameOf(it)),
  );
  return [...newTokens(request, response), ...(isReplaced ? ['set-cookie'] : [])];
}

function newTokens(request: Headers, response: Headers): string[] {
  return credentialNames(request).filter(
    (name) => response[name] !== undefined && textOf(response[name]) !== textOf(request[name]),
  );
}
