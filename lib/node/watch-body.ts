import type { ServerResponse } from 'node:http';
import { isChunk, type Chunk, type Method } from './response';

export interface BodyWatcher {
  /** Called before each `write` or `end` goes on, with its chunk if it has one. */
  writing(chunk: Chunk | undefined, encoding?: BufferEncoding, isLast?: boolean): void;
  /** A `write` or `end` threw, or later writes will go unseen. */
  failed?(): void;
  /** The handler has ended the response. Upstream middleware may still hold it back. */
  ended?(): void;
  trailers?(): void;
}

/** Shows a watcher what the handler writes, as it passes. Nothing is delayed or changed. */
export function watchBody(res: ServerResponse, watcher: BodyWatcher): void {
  // Upstream middleware may implement `end` by calling `res.write`. Those bytes have been seen.
  let isListening = true;

  function watched(name: 'write' | 'end'): Method {
    const method = res[name].bind(res) as Method;
    return (...args) => {
      if (!isListening) return method(...args);
      isListening = false;
      const outermost: unknown = Reflect.get(res, name);
      let result: unknown;
      try {
        const [chunk, encoding] = args;
        watcher.writing(
          isChunk(chunk) ? chunk : undefined,
          typeof encoding === 'string' ? (encoding as BufferEncoding) : undefined,
          name === 'end',
        );
        result = method(...args);
      } catch (error) {
        watcher.failed?.();
        throw error;
      }
      if (name === 'end') watcher.ended?.();
      // Upstream middleware has put back the `write` from before its own, and so removed this one.
      else if (res.write !== outermost) watcher.failed?.();
      else isListening = true;
      return result;
    };
  }

  Object.assign(res, { write: watched('write'), end: watched('end') });

  // In HTTP/2, `addTrailers` goes through `setTrailer`.
  const name = 'setTrailer' in res ? 'setTrailer' : 'addTrailers';
  const addTrailers = Reflect.get(res, name) as Method;
  Reflect.set(res, name, (...args: unknown[]) => {
    watcher.trailers?.();
    return addTrailers.apply(res, args);
  });
}
