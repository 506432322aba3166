import compressible from 'compressible';
import Negotiator from 'negotiator';
import { textOf, type Headers } from './fields';
import { directivesOf } from './headers/cache-control';
import { BOUND_TO_BODY } from './validation';

/** In order of preference. */
export const CODINGS = ['br', 'gzip'] as const;

export type Coding = (typeof CODINGS)[number];

/** A body's compressed forms. */
export type Codings = Partial<Record<Coding, Buffer>>;

/** Negotiator's types lack the second argument, which breaks ties. */
interface WithPreference {
  encoding(offered: string[], options: { preferred: string[] }): string | undefined;
}

/** These mean that the body is already encoded, is partial, or has a digest. */
const PREVENT_COMPRESSION = BOUND_TO_BODY.filter(
  (name) => name !== 'content-length' && name !== 'etag',
);

export function isCompressible(response: Headers): boolean {
  if (compressible(textOf(response['content-type'])) !== true) return false;
  return PREVENT_COMPRESSION.every((it) => response[it] === undefined) && mayTransform(response);
}

/** RFC 9110 §12.5.3: the coding that the request prefers, or `undefined` for identity. */
export function negotiate(request: Headers, codings: Codings): Coding | undefined {
  const accepted = textOf(request['accept-encoding']);
  if (!accepted || !mayTransform(request)) return undefined;
  const offered = CODINGS.filter((coding) => codings[coding]);
  const negotiator = new Negotiator({ headers: { 'accept-encoding': accepted } });
  const options = { preferred: offered };
  const best = (negotiator as WithPreference).encoding([...offered, 'identity'], options);
  return offered.find((coding) => coding === best);
}

/** RFC 9110 §8.8.3.3: each coding has its own `ETag`. */
export function etagOfCoding(etag: string, coding: Coding): string {
  return etag.replace(/"?$/, (quote) => `-${coding}${quote}`);
}

/** RFC 9111 §5.2.1.6 and §5.2.2.6 */
function mayTransform(headers: Headers): boolean {
  return !directivesOf(headers).has('no-transform');
}
