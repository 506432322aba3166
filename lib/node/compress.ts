import { promisify } from 'node:util';
import zlib from 'node:zlib';
import type { Codings } from '../http/codings';
import { namesIn, type Headers } from '../http/fields';
import { tried } from '../util';
import { joined } from './body-copy';

const brotli = promisify(zlib.brotliCompress);
const gzip = promisify(zlib.gzip);

/** Below this, a body fits in one packet as it is. */
const LEAST_BYTES = 1024;

/** Brotli's default of 11 is too slow for pages that requests are waiting for. */
const BROTLI_QUALITY = 5;

/** Bounds memory use when misses arrive faster than they can be compressed. */
const MOST_PENDING_BYTES = 64 * 2 ** 20;

let pendingBytes = 0;

/** Makes a body's compressed forms on the thread pool, and returns those that are smaller. */
export async function compress(body: Buffer): Promise<Codings> {
  if (body.length < LEAST_BYTES || pendingBytes > MOST_PENDING_BYTES) return {};
  const params = {
    [zlib.constants.BROTLI_PARAM_QUALITY]: BROTLI_QUALITY,
    [zlib.constants.BROTLI_PARAM_SIZE_HINT]: body.length,
  };
  pendingBytes += body.length;
  try {
    const [br, gz] = await Promise.all([brotli(body, { params }), gzip(body)]);
    const forms = Object.entries({ br, gzip: gz });
    const smaller = forms.filter(([, form]) => form.length < body.length);
    return Object.fromEntries(smaller.map(([coding, form]) => [coding, joined([form])]));
  } finally {
    pendingBytes -= body.length;
  }
}

type Decompress = (body: Buffer, options: { maxOutputLength: number }) => Buffer;

const DECOMPRESSORS = new Map<string, Decompress | undefined>([
  ['identity', (body) => body],
  ['gzip', zlib.gunzipSync],
  ['deflate', zlib.inflateSync],
  ['br', zlib.brotliDecompressSync],
  // From Node 22.15.
  ['zstd', (zlib as { zstdDecompressSync?: Decompress }).zstdDecompressSync],
]);

const MOST_DECOMPRESSED_BYTES = 64 * 2 ** 20;

/** Undoes a body's `Content-Encoding`. Returns `undefined` if that cannot be done. */
export function decompress(body: Buffer, encoding: Headers[string]): Buffer | undefined {
  const options = { maxOutputLength: MOST_DECOMPRESSED_BYTES };
  const undo = (bytes: Buffer | undefined, coding: string): Buffer | undefined =>
    bytes && DECOMPRESSORS.get(coding)?.(bytes, options);
  return tried(() => namesIn(encoding).reduceRight(undo, body));
}
