import type { ServerResponse } from 'node:http';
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
        const [chunk, encoding] = args;
        watcher.writing(
          isChunk(chunk) ? chunk : undefined,
          typeof encoding === 'string' ? (encoding as BufferEncoding) : undefined,
          isLast,
        );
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
