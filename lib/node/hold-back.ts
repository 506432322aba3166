import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Writable } from 'node:stream';
import type { Method } from './response';

/**
 * Keeps what a response sends from now on away from the client, until a promise resolves. That
 * happens at the connection, so to the application the response is sent and ended as ever.
 */
export function holdBack(req: IncomingMessage, res: ServerResponse, until: Promise<unknown>): void {
  const { stream } = res as { stream?: Writable };
  const wire = stream ?? res.socket ?? req.socket;
  let queue: (() => unknown)[] | undefined = [];

  // A server that is closing destroys each connection whose response has ended.
  const restorers = ['write', 'end', stream ? 'respond' : 'destroy'].map((name) => {
    const method = Reflect.get(wire, name) as Method;
    const held: Method = (...args) => {
      if (!queue) return method.apply(wire, args);
      queue.push(() => method.apply(wire, args));
      if (name === 'respond') {
        Object.defineProperty(wire, 'headersSent', { value: true, configurable: true });
      }
      return name === 'write' ? false : wire;
    };
    Reflect.set(wire, name, held);
    // A later hold may lie on top of this one.
    return () => Reflect.get(wire, name) === held && Reflect.set(wire, name, method);
  });

  function release(): void {
    const calls = queue ?? [];
    queue = undefined;
    for (const restore of restorers) restore();
    Reflect.deleteProperty(wire, 'headersSent');
    for (const call of calls) call();
    if (!wire.writableNeedDrain) (wire as Partial<Writable>).emit?.('drain');
  }

  // HTTP/2 throws for a stream that its client has closed, and for a head that it forbids.
  until.then(release).catch((error: unknown) => wire.destroy(error as Error));
}
