// Middleware may change or remove a request header after it has acted on it. The original value
// then still shapes the response, so the cache has to look at that too.
import { isSpellingOf, textOf, type Headers } from './fields';

/** A request's headers as middleware has left them, and their lines as they arrived. */
export interface RequestHeaders {
  headers: Headers;
  rawHeaders: readonly string[];
}

/** The lines with which a header arrived, if middleware has since set, changed or removed it. */
export function originalLines(request: RequestHeaders, name: string): string[] | undefined {
  const { headers, rawHeaders } = request;
  // A made-up request has no record of its arrival.
  if (rawHeaders.length === 0) return undefined;

  let lines: string[] | undefined;
  for (let index = 0; index < rawHeaders.length; index += 2) {
    const spelt = rawHeaders[index] as string;
    if (isSpellingOf(name, spelt)) (lines ??= []).push(rawHeaders[index + 1] as string);
  }
  const value = headers[name];
  if (value === undefined) return lines;
  if (!lines) return [];
  const joined = lines.length === 1 ? lines[0] : lines.join(name === 'cookie' ? '; ' : ', ');
  return joined === textOf(value) ? undefined : lines;
}

/** Whether a header passes a test, either as it is now or in a line with which it arrived. */
export function someValue(
  request: RequestHeaders,
  name: string,
  test: (value: string) => boolean = () => true,
): boolean {
  const value = request.headers[name];
  if (value !== undefined && test(textOf(value))) return true;
  return originalLines(request, name)?.some(test) ?? false;
}
