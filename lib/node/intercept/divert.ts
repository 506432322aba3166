import type { ServerResponse } from 'node:http';
import { isChunk, type Chunk, type Method } from '../response';
import { soon } from '../timers';
import { applyHead, type HeadArguments } from './watch-head';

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
    state = diversion.shouldReplace(firstChunk) ? 'swallowing' : 'passing';
    if (state === 'passing') return pass('writeHead', rest);
    // To the handler, the head must appear sent.
    return Object.defineProperty(res, 'headersSent', { value: true, configurable: true });
  }

  /** Decides before the first write reaches upstream middleware, when it would be too late. */
  function decide(chunk: unknown): void {
    firstChunk = isChunk(chunk) ? chunk : undefined;
    if (diversion.shouldReplace(firstChunk)) res.writeHead(res.statusCode);
    else state = 'passing';
  }

  function replace(hasEnded: boolean): void {
    state = 'replaced';
    Reflect.deleteProperty(res, 'headersSent');
    Object.assign(res, upstream);
    diversion.sendReplacement();
    // Discard the handler's further writes until it sees `close`, as after a disconnect.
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
