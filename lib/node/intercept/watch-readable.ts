import type { Readable } from 'node:stream';
import { isChunk, type Method } from '../response';
import type { BodyWatcher } from './watch-body';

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
