import { linesOf, textOf, type Headers } from '../fields';

/** True for a cookie that does not make a request or a response personal. */
export type IsIgnored = (name: string) => boolean;

export interface IgnoredCookies {
  inRequest: IsIgnored;
  inResponse: IsIgnored;
}

export function sendsCookie(request: Headers, isIgnored: IsIgnored): boolean {
  const text = textOf(request.cookie);
  // This runs for most hits, and `split` would take several times as long.
  for (let start = 0, end; start < text.length; start = end + 1) {
    end = text.indexOf(';', start);
    if (end === -1) end = text.length;
    const pair = text.slice(start, end);
    if (!isIgnored(nameOf(pair)) && pair.trim() !== '') return true;
  }
  return false;
}

export function setsCookie(response: Headers, isIgnored: IsIgnored): boolean {
  const lines = response['set-cookie'];
  return lines !== undefined && linesOf(lines).some((line) => !isIgnored(nameOf(line)));
}

/** The lines of `Set-Cookie` that give the client something other than what its request has sent. */
export function newCookies(request: Headers, response: Headers, isIgnored: IsIgnored): string[] {
  const sent = pairsIn(request);
  return linesOf(response['set-cookie']).filter(
    (line) => !isIgnored(nameOf(line)) && !sent.includes(String(line.split(';')[0]).trim()),
  );
}

/** A request's cookies, each as `name=value`. */
export function pairsIn(request: Headers): string[] {
  const pairs = linesOf(request.cookie).flatMap((line) => line.split(';'));
  return pairs.map((pair) => pair.trim()).filter(Boolean);
}

/** A cookie without `=` is a value with no name. */
export function nameOf(cookie: string): string {
  const name = cookie.slice(0, Math.max(0, cookie.indexOf('=')));
  return name.includes(';') ? '' : name.trim();
}
