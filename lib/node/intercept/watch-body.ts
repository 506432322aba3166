import type { ServerResponse } from 'node:http';
import type { Readable } from 'node:stream';
import { isChunk, type Chunk, type Method } from '../response';

export interface BodyWatcher {
  /** Called before each `write` or `end` goes on, with its chunk if it has one. */
  writing(chunk: Chunk | undefined, encoding?: BufferEncoding, isLast?: boolean): void;
  /** A `write` or `end` threw, or later writes will go unseen. */
  failed?(): void;
  /** The handler has ended the response. Upstream middleware may still hold it back. */
  ended?(): void;
  trailers?(): void;
}

/** Reports the handler's writes to `watcher`, without delaying or changing them. */
export function watchBody(res: ServerResponse, watcher: BodyWatcher): void {
  // Upstream middleware may implement `end` by calling `res.write`. Those bytes have been seen.
  let isListening = true;

  const methods = res as unknown as Record<'write' | 'end' | 'addTrailers' | 'setTrailer', Method>;

  function watched(method: Method, isLast: boolean): Method {
    return (...args) => {
      if (!isListening) return method.apply(res, args);
      isListening = false;
      const outermost = methods.write;
      let result: unknown;
      try {
        const chunk = isChunk(args[0]) ? args[0] : undefined;
        const encoding = typeof args[1] === 'string' ? (args[1] as BufferEncoding) : undefined;
        watcher.writing(chunk, encoding, isLast);
        result = method.apply(res, args);
      } catch (error) {
        watcher.failed?.();
        throw error;
      }
      if (isLast) watcher.ended?.();
      // Upstream middleware has restored an earlier `write`, which removed this hook.
      else if (methods.write !== outermost) watcher.failed?.();
      else isListening = true;
      return result;
    };
  }

  methods.write = watched(methods.write, false);
  methods.end = watched(methods.end, true);

  // In HTTP/2, `addTrailers` goes through `setTrailer`.
  const name = 'setTrailer' in res ? 'setTrailer' : 'addTrailers';
  const addTrailers = methods[name];
  const noticed: Method = (...args) => {
    watcher.trailers?.();
    return addTrailers.apply(res, args);
  };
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
