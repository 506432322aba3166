import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Writable } from 'node:stream';
import { serverOf, socketOf } from '../../instrument/node';
import { getOrInsert } from '../../util';
import type { Method } from '../response';

/** Overlapping holds on a socket or HTTP/2 stream share one gate. */
const gates = new WeakMap<Writable, Gate>();

/** Holds a response at the socket until `until` resolves, so the application sees it end as usual. */
export function holdBack(req: IncomingMessage, res: ServerResponse, until: Promise<unknown>): void {
  // A serverless adapter's fake socket has no client, and cannot delay writes.
  if (!serverOf(req)) return holdFinish(res, () => until);
  const { stream } = res as { stream?: Writable };
  const wire = stream ?? res.socket ?? socketOf(req);
  // Delay `destroy` too: a closing server destroys connections whose response has ended.
  getOrInsert(gates, wire, () => new Gate(wire, stream ? 'respond' : 'destroy')).hold(until);
}

/** Delays `finish`, on which a serverless adapter answers, until `work` resolves. It must not reject. */
export function holdFinish(res: ServerResponse, work: () => Promise<unknown>): void {
  const emit = res.emit.bind(res) as Method;
  let held: Promise<unknown> | undefined;
  function holding(name: string | symbol, ...args: unknown[]): boolean {
    // Fastify's `inject()` takes a `close` before `finish` for a failure.
    const until = name === 'finish' ? (held ??= work()) : name === 'close' && held;
    if (!until) return emit(name, ...args) as boolean;
    void until.then(() => emit(name, ...args));
    return true;
  }
  res.emit = holding;
}

/** Queues the calls that would send data, and replays them in order. */
class Gate {
  /** The holds, the oldest first, each with the calls that came after it. */
  readonly #holds: { isOver: boolean; calls: (() => unknown)[] }[] = [];
  /** Our wrappers on `wire`, each with the own property that it replaced, if any. */
  readonly #wrappers = new Map<string, [Method, PropertyDescriptor | undefined]>();

  constructor(
    readonly wire: Writable,
    readonly thirdMethod: 'respond' | 'destroy',
  ) {}

  hold(until: Promise<unknown>): void {
    for (const name of ['write', 'end', this.thirdMethod]) this.#wrap(name);
    const hold = { isOver: false, calls: [] };
    this.#holds.push(hold);
    until
      .then(() => {
        hold.isOver = true;
        this.#release();
      })
      // HTTP/2 throws if the client has closed the stream, or for a forbidden header.
      .catch((error: unknown) => this.wire.destroy(error as Error));
  }

  #wrap(name: string): void {
    if (this.#wrappers.has(name)) return;
    const { wire } = this;
    const method = Reflect.get(wire, name) as Method;
    const wrapper: Method = (...args) => {
      const hold = this.#holds.at(-1);
      if (!hold) return method.apply(wire, args);
      hold.calls.push(() => method.apply(wire, args));
      if (name === 'respond') {
        Object.defineProperty(wire, 'headersSent', { value: true, configurable: true });
      }
      return name === 'write' ? false : wire;
    };
    this.#wrappers.set(name, [wrapper, Object.getOwnPropertyDescriptor(wire, name)]);
    Reflect.set(wire, name, wrapper);
  }

  #release(): void {
    const { wire } = this;
    const firstOpen = this.#holds.findIndex(({ isOver }) => !isOver);
    const over = this.#holds.splice(0, firstOpen === -1 ? Infinity : firstOpen);
    if (over.length === 0) return;
    if (this.#holds.length === 0) this.#unwrap();
    Reflect.deleteProperty(wire, 'headersSent');
    for (const { calls } of over) for (const call of calls) call();
    if (!wire.writableNeedDrain) wire.emit('drain');
  }

  #unwrap(): void {
    for (const [name, [wrapper, replaced]] of this.#wrappers) {
      // Other code has wrapped our wrapper, so leave it: it passes calls on until the next hold.
      if (Reflect.get(this.wire, name) !== wrapper) continue;
      if (replaced) Object.defineProperty(this.wire, name, replaced);
      else Reflect.deleteProperty(this.wire, name);
      this.#wrappers.delete(name);
    }
  }
}
