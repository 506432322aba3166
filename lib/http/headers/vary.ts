import { namesIn, textOf, type Headers } from '../fields';

const CASELESS_LISTS = ['accept-charset', 'accept-encoding', 'accept-language'];

/**
 * RFC 9111 §4.1: normalises a request header for the variant key. Order is kept, since frameworks
 * break ties by it. A header of unknown syntax is unchanged.
 */
export function selector(request: Headers, name: string): Headers[string] {
  const value = request[name];
  const isCaseless = CASELESS_LISTS.includes(name);
  if (typeof value !== 'string' || !(isCaseless || name === 'accept')) return value;
  if (value.includes('"')) return value;
  const parts = (isCaseless ? value.toLowerCase() : value).split(/([,;])/);
  return parts.map((part) => part.trim()).join('');
}

/** The names in a `Vary` from upstream middleware. Its compression comes after the cache. */
export function upstreamVary(value: Headers[string]): string[] {
  return namesIn(value).filter((name) => name !== 'accept-encoding');
}

/**
 * The request headers that the stored response depends on. Upstream's `Vary` counts too, since the
 * handler may use what upstream negotiated. The exception is `Accept-Encoding` for compression that
 * upstream applies later, which does not affect the stored bytes.
 */
export function varyOf(upstream: Headers, handler: Headers, sent: Headers): string[] {
  if (handler.vary === undefined && sent.vary === undefined) return [];
  const [before, own] = [namesIn(upstream.vary), namesIn(handler.vary)];
  const isEncoded = textOf(handler['content-encoding']) !== '';
  const matters = (name: string): boolean =>
    name !== 'accept-encoding' || (own.includes(name) && (isEncoded || !before.includes(name)));
  return [...new Set([...own, ...namesIn(sent.vary)])].filter(matters).sort();
}
