// These work in both HTTP/1 and Node's HTTP/2 compatibility API.
import type { OutgoingHttpHeader, OutgoingMessage, ServerResponse } from 'node:http';
import vary from 'vary';
import { isFieldName, linesOf, textOf, type Headers } from '../http/fields';
import type { HeaderEdit } from '../http/header-edits';

export type Chunk = string | Uint8Array;
export type Method = (...args: unknown[]) => unknown;

export function isChunk(value: unknown): value is Chunk {
  return typeof value === 'string' || ArrayBuffer.isView(value);
}

/** The encoding among the arguments of `write` or `end`. */
export function encodingIn([, second]: unknown[]): BufferEncoding | undefined {
  return typeof second === 'string' ? (second as BufferEncoding) : undefined;
}

/** Also clears a reason phrase that was set for another status. */
export function setStatus(res: ServerResponse, status: number, message = ''): void {
  res.statusCode = status;
  if (hasReasonPhrase(res) && (message || res.statusMessage)) res.statusMessage = message;
}

export function statusMessageOf(res: ServerResponse): string | undefined {
  return hasReasonPhrase(res) ? res.statusMessage : undefined;
}

/** In HTTP/2, accessing `statusMessage` emits a warning. */
function hasReasonPhrase(res: ServerResponse): boolean {
  return !('stream' in res);
}

/** Has no inherited members. Unlike with `Object.create(null)`, V8 keeps its heirs in fast mode. */
const NO_HEADERS = Object.freeze(Object.create(null) as object);

/** `getHeaders` would return the response's own arrays, which `appendHeader` mutates. */
export function copyHeaders(res: ServerResponse): Record<string, Headers[string]> {
  const headers = Object.create(NO_HEADERS) as Record<string, Headers[string]>;
  for (const name of res.getHeaderNames()) {
    const value = res.getHeader(name);
    headers[name] = Array.isArray(value) ? linesOf(value) : value;
  }
  return headers;
}

/** Restores headers from `copy`, and removes those that it lacks: all, or only the named ones. */
export function resetHeaders(res: OutgoingMessage, copy: Headers, names?: readonly string[]): void {
  for (const name of names ?? [...res.getHeaderNames(), ...Object.keys(copy)]) {
    const value = copy[name];
    if (value === undefined) {
      if (res.hasHeader(name)) res.removeHeader(name);
    } else if (!res.hasHeader(name) || textOf(res.getHeader(name)) !== textOf(value)) {
      res.setHeader(name, Array.isArray(value) ? [...value] : value);
    }
  }
}

export function applyEdit(res: OutgoingMessage, [action, name, lines]: HeaderEdit): void {
  if (action === 'remove') return res.removeHeader(name);
  if (action === 'append' && name.toLowerCase() === 'vary' && res.hasHeader(name)) {
    const names = textOf(lines).split(',');
    const added = names.map((it) => it.trim()).filter(isFieldName);
    return void res.setHeader('Vary', vary.append(textOf(res.getHeader(name)), added));
  }
  const all = action === 'append' ? [...linesOf(res.getHeader(name)), ...lines] : lines;
  // Copy the array: `appendHeader` would push one visitor's value into the entry's.
  res.setHeader(name, all.length === 1 ? (all[0] as string) : [...all]);
}

export function send(res: ServerResponse, body: Buffer | undefined): void {
  // Node garbles a non-ASCII file name if it knows the body's length when it writes the head.
  const disposition = res.getHeader('content-disposition');
  if (disposition && /[\x80-\xff]/.test(textOf(disposition))) res.writeHead(res.statusCode);
  if (body) keepContinueFirst(res);
  res.end(body);
}

/** If a pipelined response begins with a buffer, Node puts its head before its `100 Continue`. */
function keepContinueFirst(res: ServerResponse): void {
  if (res.socket === null && res.req.headers.expect) res.flushHeaders();
}

/** Sends a body without joining its parts. Node writes one turn's chunks together. */
export function sendParts(res: ServerResponse, parts: readonly Buffer[]): void {
  const length = parts.reduce((sum, part) => sum + part.length, 0);
  if (!res.hasHeader('transfer-encoding')) res.setHeader('Content-Length', String(length));
  keepContinueFirst(res);
  for (const part of parts) if (part.length > 0) res.write(part);
  res.end();
}

type GivenHeaders = Headers | OutgoingHttpHeader[] | null | undefined;

export type HeadArguments = [number, (string | GivenHeaders)?, GivenHeaders?];

/** Applies `writeHead`'s arguments to `res`, for `getHeaders` to see. Returns those to pass on. */
export function applyHead(res: ServerResponse, [status, second, third]: HeadArguments): unknown[] {
  const hasMessage = typeof second === 'string';
  res.statusCode = status;
  if (hasMessage) res.statusMessage = second;
  const headers = hasMessage ? third : (third ?? second);
  if (headers) setHeaders(res, headers);
  return hasMessage ? [status, second] : [status];
}

function setHeaders(res: ServerResponse, given: NonNullable<GivenHeaders>): void {
  if (!Array.isArray(given)) {
    for (const [name, value] of Object.entries(given)) {
      if (name) res.setHeader(name, value as OutgoingHttpHeader);
    }
    return;
  }
  // Either [[name, value], ...] or [name, value, ...]. In both, a name may be repeated.
  const flat = Array.isArray(given[0]) ? given.flat() : given;
  const seen = new Set<string>();
  for (let index = 0; index < flat.length; index += 2) {
    const [name, value] = flat.slice(index, index + 2) as [string, string | string[]];
    if (!seen.has(name.toLowerCase())) res.removeHeader(name);
    seen.add(name.toLowerCase());
    res.appendHeader(name, Array.isArray(value) ? [...value] : value);
  }
}

/** Calls `changed` for each header that is set. Returns a function that stops watching. */
export function watchHeaders(res: ServerResponse, changed: () => void): () => void {
  // eslint-disable-next-line @typescript-eslint/unbound-method -- applied to `res`, and put back
  const { setHeader, appendHeader } = res;
  const watched =
    <Args extends unknown[]>(method: (...args: Args) => ServerResponse) =>
    (...args: Args) => {
      method.apply(res, args);
      changed();
      return res;
    };
  res.setHeader = watched(setHeader);
  res.appendHeader = watched(appendHeader);
  return () => Object.assign(res, { setHeader, appendHeader });
}
