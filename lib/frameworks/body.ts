// The kinds of value that Koa and Fastify take as a body: how each is copied, and how it is made again.
import { Readable } from 'node:stream';
import { watchReadable, type BodyWatcher } from '../node/intercept/watch-body';
import { isChunk, type Chunk } from '../node/response';

/** The names are stored as `Entry.form`, and must not change. */
const MAKERS = {
  none: () => undefined,
  null: () => null,
  text: (bytes) => bytes.toString(),
  json: (bytes) => JSON.parse(bytes.toString()) as unknown,
  // Upstream middleware may write to these, so each gets a copy.
  bytes: (bytes) => Buffer.from(bytes),
  stream: (bytes) => Readable.from([Buffer.from(bytes)], { objectMode: false }),
  blob: (bytes, type) => new Blob([bytes], { type }),
  'web-stream': (bytes) => new Blob([bytes]).stream(),
  response: (bytes): unknown => new Response(bytes),
} satisfies Record<string, (bytes: Buffer, type: string) => unknown>;

type Form = keyof typeof MAKERS;

export function formOf(body: unknown): Form {
  if (body === undefined) return 'none';
  if (body === null) return 'null';
  if (typeof body === 'string') return 'text';
  if (Buffer.isBuffer(body)) return 'bytes';
  if (body instanceof Blob) return 'blob';
  if (body instanceof ReadableStream) return 'web-stream';
  if (body instanceof Response) return 'response';
  return typeof (body as Partial<Readable>).pipe === 'function' ? 'stream' : 'json';
}

export function makeBody(form: string, bytes: Buffer, type: string): unknown {
  const body = MAKERS[Object.hasOwn(MAKERS, form) ? (form as Form) : 'bytes'](bytes, type);
  // A `toJSON` may have returned a string or null, which Koa would not send as JSON.
  return form === 'json' && formOf(body) !== 'json' ? MAKERS.text(bytes) : body;
}

/** The bytes of a body that is no stream or blob. Throws if it cannot be serialised as JSON. */
export function chunkOf(body: unknown): Chunk {
  if (body == null) return '';
  return typeof body === 'string' || Buffer.isBuffer(body) ? body : JSON.stringify(body);
}

/** Passes a body to a watcher, now or as it is read. Returns the body to send in its place. */
export function watchValue(body: unknown, watcher: BodyWatcher, limit: number): unknown {
  const fail = (): void => watcher.failed?.();
  function whole(chunk: unknown): void {
    if (!isChunk(chunk)) return fail();
    watcher.writing(chunk, undefined, true);
    watcher.ended?.();
  }

  if (body instanceof ReadableStream) return tapped(body, watcher);
  if (body instanceof Response && body.body) return new Response(tapped(body.body, watcher), body);
  if (body instanceof Response) whole('');
  else if (formOf(body) === 'stream') watchReadable(body as Readable, watcher);
  else if (body instanceof Blob) {
    // One byte past the limit is enough for the watcher to refuse it.
    const start = body.slice(0, limit + 1);
    start.arrayBuffer().then((bytes) => whole(new Uint8Array(bytes)), fail);
  } else {
    try {
      whole(chunkOf(body));
    } catch {
      fail();
    }
  }
  return body;
}

function tapped(stream: ReadableStream, watcher: BodyWatcher): ReadableStream {
  const tap = new TransformStream({
    transform(chunk: unknown, controller) {
      if (isChunk(chunk)) watcher.writing(chunk);
      else watcher.failed?.();
      controller.enqueue(chunk);
    },
    flush: () => watcher.ended?.(),
  });
  return stream.pipeThrough(tap);
}
