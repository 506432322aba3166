import { linesOf, textOf, type Headers } from '../fields';

/** Whether a cookie of this name leaves a request or a response impersonal. */
export type IsIgnored = (name: string) => boolean;

export function sendsCookie(request: Headers, isIgnored: IsIgnored): boolean {
  if (request.cookie === undefined) return false;
  const pairs = textOf(request.cookie).split(';');
  return pairs.some((pair) => pair.trim() !== '' && !isIgnored(nameOf(pair)));
}

export function setsCookie(response: Headers, isIgnored: IsIgnored): boolean {
  const lines = response['set-cookie'];
  return lines !== undefined && linesOf(lines).some((line) => !isIgnored(nameOf(line)));
}

/** A cookie without `=` is a value with no name. */
function nameOf(cookie: string): string {
  return /^([^=;]*)=/.exec(cookie)?.[1]?.trim() ?? '';
}
