import type { IncomingMessage, ServerResponse } from 'node:http';
import vary from 'vary';
import { etagOfCoding, isCompressible, negotiate } from '../../http/codings';
import { textOf, type Headers } from '../../http/fields';
import { rangeOf } from '../../http/range';
import { isConditional, isNotModified } from '../../http/validation';
import { setStatus } from '../../node/response';
import type { Entry } from '../../stores/store';

/**
 * Turns a stored response into the 304, the 206 or the compressed form that the request asks for.
 * Returns the body to send, if any.
 */
export function applyConditionsAndRange(
  req: IncomingMessage,
  res: ServerResponse,
  entry: Entry,
): Buffer | undefined {
  if (entry.etag && !res.hasHeader('etag')) res.setHeader('ETag', entry.etag);
  if (entry.codings) vary(res, 'Accept-Encoding');
  if (clientHasResponse(req.headers, res)) return toNotModified(res);
  if (entry.status === 204) return undefined;

  const part = applyRange(req, res, entry);
  const encoded = part ? undefined : applyCoding(req, res, entry);
  // A compressed form has an ETag of its own, which may be the one that the client holds.
  if (encoded && clientHasResponse(req.headers, res)) return toNotModified(res);

  const body = part ?? encoded ?? entry.body;
  if (!res.hasHeader('transfer-encoding')) res.setHeader('Content-Length', String(body.length));
  return req.method === 'HEAD' ? undefined : body;
}

/** True if the request's conditions match the response that is about to leave. */
export function clientHasResponse(request: Headers, res: ServerResponse): boolean {
  return isConditional(request) && isNotModified(request, res.statusCode, res.getHeaders());
}

/** Makes a response into a 304, which has no body and describes none (RFC 9110 §15.4.5). */
export function toNotModified(res: ServerResponse): undefined {
  setStatus(res, 304);
  remove(res, ['content-type', 'content-encoding', 'content-range']);
  remove(res, ['content-length', 'transfer-encoding']);
}

function applyRange(req: IncomingMessage, res: ServerResponse, entry: Entry): Buffer | undefined {
  if (req.headers.range === undefined || req.method === 'HEAD' || entry.status !== 200) return;
  const { body } = entry;
  const range = rangeOf(req.headers, res.getHeaders(), body.length);
  if (!range) return;

  if (range === 'unsatisfiable') {
    setStatus(res, 416);
    remove(res, ['content-type', 'content-encoding', 'cache-control', 'expires']);
    res.setHeader('Content-Range', `bytes */${body.length}`);
    return Buffer.alloc(0);
  }
  setStatus(res, 206);
  remove(res, ['content-md5', 'content-digest']);
  res.setHeader('Content-Range', `bytes ${range.start}-${range.end}/${body.length}`);
  // `compression` upstream would encode the part, and so make its Content-Range wrong.
  if (req.headers['accept-encoding']) req.headers['accept-encoding'] = 'identity';
  return body.subarray(range.start, range.end + 1);
}

function applyCoding(req: IncomingMessage, res: ServerResponse, entry: Entry): Buffer | undefined {
  const { codings } = entry;
  const coding = codings && negotiate(req.headers, codings);
  if (!coding || !isCompressible(res.getHeaders())) return undefined;
  res.setHeader('Content-Encoding', coding);
  const etag = textOf(res.getHeader('etag'));
  if (etag) res.setHeader('ETag', etagOfCoding(etag, coding));
  return codings[coding];
}

function remove(res: ServerResponse, names: readonly string[]): void {
  for (const name of names) if (res.hasHeader(name)) res.removeHeader(name);
}
