import type { ServerResponse } from 'node:http';
import type { Readable } from 'node:stream';
import { encodingIn, isChunk, type Chunk, type Method } from '../response';
import type { Stage } from './interceptor';

export interface BodyWatcher {
  /** Called before each `write` or `end` goes on, with its chunk if it has one. */
  writing(chunk: Chunk | undefined, encoding?: BufferEncoding, isLast?: boolean): void;
  /** A `write` or `end` threw, or later writes will go unseen. */
  failed?(): void;
  /** The handler has ended the response. Upstream middleware may still hold it back. */
  ended?(): void;
}

/** A stage's `write`, which reports the handler's writes without delaying or changing them. */
export function watchWrites(res: ServerResponse, watcher: BodyWatcher): Stage['write'] {
  // Upstream middleware may implement `end` by calling `res.write`. Those bytes have been seen.
  let isListening = true;
  const methods = res as unknown as Record<'write', Method>;

  return (name, args, next) => {
    if (!isListening || name === 'flushHeaders') return next(name, args);
    isListening = false;
    const outermost = methods.write;
    let result: unknown;
    try {
      watcher.writing(isChunk(args[0]) ? args[0] : undefined, encodingIn(args), name === 'end');
      result = next(name, args);
    } catch (error) {
      watcher.failed?.();
      throw error;
    }
    if (name === 'end') watcher.ended?.();
    // Upstream middleware has restored an earlier `write`, which removed the interceptor.
    else if (methods.write !== outermost) watcher.failed?.();
    else isListening = true;
    return result;
  };
}

export function onTrailers(res: ServerResponse, listener: () => void): void {
  // In HTTP/2, `addTrailers` goes through `setTrailer`.
  const name = 'setTrailer' in res ? 'setTrailer' : 'addTrailers';
  const methods = res as unknown as Record<typeof name, Method>;
  const addTrailers = methods[name];
  const noticed: Method = (...args) => (listener(), addTrailers.apply(res, args));
  methods[name] = noticed;
}

const streams = new WeakSet<Readable>();

/** Reports what is read from a stream. A `data` listener would start the stream flowing. */
export function watchReadable(stream: Readable, watcher: BodyWatcher): void {
  // A stream shared by several responses, such as a live feed, would collect a wrapper for each,
  // and later responses get only part of it.
  if (streams.has(stream)) return watcher.failed?.();
  streams.add(stream);
  const { readableEncoding } = stream;
  const emit = stream.emit.bind(stream) as Method;
  const unshift = (stream as Partial<Readable>).unshift?.bind(stream) as Method | undefined;

  Object.assign(stream, {
    emit(name: string, ...args: unknown[]) {
      const [chunk] = args;
      if (name === 'end') watcher.ended?.();
      else if (name === 'error') watcher.failed?.();
      else if (name === 'data') {
        // After `setEncoding`, the chunks may differ from the bytes that the handler wrote.
        if (isChunk(chunk) && stream.readableEncoding === readableEncoding) watcher.writing(chunk);
        else watcher.failed?.();
      }
      return emit(name, ...args);
    },
    // What a reader puts back would be seen twice.
    unshift(...args: unknown[]) {
      watcher.failed?.();
      return unshift?.(...args);
    },
  });
}
