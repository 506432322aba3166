import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Writable } from 'node:stream';
import { serverOf, socketOf } from '../connection';
import { holdFinish } from './hold-finish';
import type { Method } from '../response';

/** A socket, or an HTTP/2 stream, has one gate however many holds overlap on it. */
const gates = new WeakMap<Writable, Gate>();

/**
 * Keeps what a response sends from now on away from the client, until a promise resolves. That
 * happens at the connection, so to the application the response is sent and ended as ever.
 */
export function holdBack(req: IncomingMessage, res: ServerResponse, until: Promise<unknown>): void {
  // A serverless adapter's socket takes no waiting, and has no client.
  if (!serverOf(req)) return holdFinish(res, () => until);
  const { stream } = res as { stream?: Writable };
  const wire = stream ?? res.socket ?? socketOf(req);
  // A server that is closing destroys each connection whose response has ended.
  const gate = gates.get(wire) ?? new Gate(wire, stream ? 'respond' : 'destroy');
  gates.set(wire, gate);
  gate.hold(until);
}

/** Puts off the calls that would send something, and makes them in their order. */
class Gate {
  /** The holds, the oldest first, each with the calls that came after it. */
  readonly #holds: { isOver: boolean; calls: (() => unknown)[] }[] = [];
  /** Our wrappers that are on the wire, and the property that each has replaced, if any. */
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
      // HTTP/2 throws for a stream that its client has closed, and for a head that it forbids.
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
      // Someone else has wrapped ours. It stays and lets calls pass, and the next hold uses it again.
      if (Reflect.get(this.wire, name) !== wrapper) continue;
      if (replaced) Object.defineProperty(this.wire, name, replaced);
      else Reflect.deleteProperty(this.wire, name);
      this.#wrappers.delete(name);
    }
  }
}
