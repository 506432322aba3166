import { linesOf, namesIn, type Headers } from './fields';
import { originalLines, type RequestHeaders } from './request';

/** RFC 9111 §4.4 */
export function isSuccess(status: number): boolean {
  return status >= 200 && status < 400;
}

/**
 * RFC 9111 §4.4: the paths in `Location` and `Content-Location` that are on the request's own host.
 * The scheme is not compared, since a proxy that ends TLS hides it.
 */
export function pathsNamedBy(response: Headers, request: RequestHeaders, path: string): string[] {
  const base = new URL('http://relative.invalid');
  base.pathname = path;
  const hosts = ['host', ':authority', 'x-forwarded-host'].flatMap((name) => [
    ...namesIn(request.headers[name]),
    ...namesIn(originalLines(request, name)),
  ]);
  const isOurs = ({ protocol, host }: URL): boolean =>
    [base.host, ...hosts].some((ours) => parse(`${protocol}//${ours}`)?.host === host);

  return [...linesOf(response.location), ...linesOf(response['content-location'])]
    .flatMap((reference) => parse(reference, base) ?? [])
    .filter(isOurs)
    .map(({ pathname }) => pathname);
}

function parse(reference: string, base?: URL): URL | undefined {
  return URL.canParse(reference, base?.href) ? new URL(reference, base) : undefined;
}
