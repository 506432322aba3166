import { isChunk, type Chunk, type Method } from '../response';
import { soon } from '../timers';
import type { Interceptor } from './interceptor';

interface Diversion {
  /** Whether to replace the response that is about to be sent. `chunk` is its first chunk. */
  shouldReplace(chunk?: Chunk): boolean;
  /** Whether the replacement waits for the handler's `end()`. Default true. */
  needsEnd?(): boolean;
  /** Writes the replacement, bypassing downstream middleware's hooks. */
  sendReplacement(): void;
}

/** Removes the hooks. Returns false instead if the response has begun or has newer hooks. */
export type Undo = () => boolean;

/** Lets a response pass untouched, or discards all of it and sends a replacement. */
export function divert(interceptor: Interceptor, diversion: Diversion): Undo {
  const { res } = interceptor;
  let state: 'undecided' | 'passing' | 'swallowing' | 'replaced' = 'undecided';
  let firstChunk: Chunk | undefined;

  /** Decides before the first write reaches upstream middleware, when it would be too late. */
  function decide(chunk: unknown): void {
    firstChunk = isChunk(chunk) ? chunk : undefined;
    if (diversion.shouldReplace(firstChunk)) res.writeHead(res.statusCode);
    else state = 'passing';
  }

  function replace(hasEnded: boolean): void {
    state = 'passing';
    interceptor.releaseHead();
    interceptor.skipTo('replace');
    diversion.sendReplacement();
    if (hasEnded) return;
    // Discard the handler's further writes until it sees `close`, as after a disconnect.
    state = 'replaced';
    interceptor.holdHead();
  }

  interceptor.add('replace', {
    holdsHead() {
      if (state === 'undecided')
        state = diversion.shouldReplace(firstChunk) ? 'swallowing' : 'passing';
      return state !== 'passing';
    },
    write(name, args, next) {
      if (state === 'undecided') decide(args[0]);
      if (state === 'passing') return next(name, args);
      const isDue = state === 'swallowing' && (name === 'end' || diversion.needsEnd?.() === false);
      if (isDue) replace(name === 'end');
      const callback = args.at(-1);
      if (typeof callback === 'function') soon(() => (callback as Method)());
      return name === 'write' || res;
    },
  });
  return () => state === 'undecided' && interceptor.remove();
}
