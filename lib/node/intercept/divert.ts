import type { ServerResponse } from 'node:http';
import { isChunk, type Chunk, type Method } from '../response';
import { soon } from '../timers';
import { applyHead, type HeadArguments } from './watch-head';

export interface Diversion {
  /** Whether to take the place of the response that is about to leave, with this first chunk. */
  wants(chunk?: Chunk): boolean;
  /** Whether the other response has to wait until the first has ended. By default it does. */
  needsEnd?(): boolean;
  /** Writes the other response. Hooks downstream no longer see it. */
  answer(): void;
}

/** Returns false, having done nothing, where the response has begun or has been given newer hooks. */
export type Undo = () => boolean;

/** Lets a response pass untouched, or else swallows all of it and has another take its place. */
export function divert(res: ServerResponse, diversion: Diversion): Undo {
  // eslint-disable-next-line @typescript-eslint/unbound-method -- applied to `res`, and put back
  const { writeHead, write, end, flushHeaders } = res;
  const upstream = { writeHead, write, end, flushHeaders };
  let state: 'undecided' | 'passing' | 'swallowing' | 'replaced' = 'undecided';
  let firstChunk: Chunk | undefined;

  const pass = (name: keyof typeof upstream, args: unknown[]): unknown =>
    (upstream[name] as Method).apply(res, args);

  function head(...args: HeadArguments): unknown {
    if (state !== 'undecided') return state === 'passing' ? pass('writeHead', args) : res;
    const rest = applyHead(res, args);
    state = diversion.wants(firstChunk) ? 'swallowing' : 'passing';
    if (state === 'passing') return pass('writeHead', rest);
    // The handler has to see what it would see had its head left.
    return Object.defineProperty(res, 'headersSent', { value: true, configurable: true });
  }

  /** Once a write has gone upstream it is too late, so the head is brought forward. */
  function decide(chunk: unknown): void {
    firstChunk = isChunk(chunk) ? chunk : undefined;
    if (diversion.wants(firstChunk)) res.writeHead(res.statusCode);
    else state = 'passing';
  }

  function replace(hasEnded: boolean): void {
    state = 'replaced';
    Reflect.deleteProperty(res, 'headersSent');
    Object.assign(res, upstream);
    diversion.answer();
    // The handler goes on writing until it sees the response close, as if its client had left.
    if (!hasEnded) Object.assign(res, hooks);
  }

  const body =
    (name: 'write' | 'end' | 'flushHeaders'): Method =>
    (...args) => {
      if (state === 'undecided') decide(args[0]);
      if (state === 'passing') return pass(name, args);
      const isDue = state === 'swallowing' && (name === 'end' || diversion.needsEnd?.() === false);
      if (isDue) replace(name === 'end');
      const callback = args.at(-1);
      if (typeof callback === 'function') soon(() => (callback as Method)());
      return name === 'write' || res;
    };

  const hooks = {
    writeHead: head,
    write: body('write'),
    end: body('end'),
    flushHeaders: body('flushHeaders'),
  };
  Object.assign(res, hooks);

  return () => {
    const isNewest = res.writeHead === head && res.write === hooks.write && res.end === hooks.end;
    if (state !== 'undecided' || !isNewest) return false;
    Object.assign(res, upstream);
    return true;
  };
}
