import { IncomingMessage, ServerResponse, type Server } from 'node:http';
import { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { linesWithout } from './request';

/** What an application may read to know its client. */
const OF_SOCKET = [
  ...['remoteAddress', 'remoteFamily', 'remotePort', 'localAddress', 'localPort'],
  ...['encrypted', 'authorized', 'servername', 'server'],
];
const OF_REQUEST = ['httpVersion', 'httpVersionMajor', 'httpVersionMinor', 'authority', 'scheme'];

/** A GET that comes from within the process, and whose response goes nowhere. */
export interface Echo {
  res: ServerResponse;
  /** Gives the request to the server's listeners. Rejects where one of them throws or rejects. */
  dispatch: () => Promise<unknown>;
  /** Ends it as a client does that leaves. */
  abort: () => void;
}

interface EchoOptions {
  url: string;
  /** Request headers to leave out. */
  without: readonly string[];
  /** The response is cut off after so many bytes. */
  maxBytes: number;
}

/** Copies a request as its client sent it. Returns nothing where it did not come from a server. */
export function echoOf(original: IncomingMessage, options: EchoOptions): Echo | undefined {
  const { server } = original.socket as { server?: Partial<Server> | null };
  if (!server?.listenerCount?.('request')) return undefined;

  const socket = new Sink(original.socket, options.maxBytes);
  const req = Object.assign(new (classOf(server, IncomingMessage))(socket), {
    method: 'GET',
    url: options.url,
  });
  copyProperties(original, req, OF_REQUEST);
  const lines = linesWithout(original, options.without);
  // The parser's own way in, which joins repeated headers by Node's rules.
  (req as unknown as HeaderLines)._addHeaderLines(lines, lines.length);
  req.complete = true;
  req.push(null);

  const res = new (classOf(server, ServerResponse))(req);
  res.assignSocket(socket);
  res.once('finish', () => req.resume().socket.destroy());
  const listeners = server.listeners?.('request') ?? [];
  const dispatch = async (): Promise<unknown> =>
    Promise.all(listeners.map((listener): unknown => Reflect.apply(listener, server, [req, res])));
  return { res, dispatch, abort: () => socket.destroy() };
}

/** The subclass that `createServer` was given, which a server keeps under a symbol of that name. */
function classOf<Class extends { name: string }>(server: object, base: Class): Class {
  const symbol = Object.getOwnPropertySymbols(server).find((it) => it.description === base.name);
  return (symbol && (Reflect.get(server, symbol) as Class | undefined)) ?? base;
}

interface HeaderLines {
  _addHeaderLines(lines: string[], count: number): void;
}

/** A connection that looks like another one, and drops what is written to it. */
class Sink extends Socket {
  #room: number;

  constructor(original: Socket, maxBytes: number) {
    // No server is there to pass `drain` on to the response, so the socket must never be full.
    super({ writableHighWaterMark: 2 ** 30 } as object);
    this.#room = maxBytes;
    copyProperties(original, this, OF_SOCKET);
    const certificate = (original as Partial<TLSSocket>).getPeerCertificate?.(true);
    if (certificate) Object.assign(this, { getPeerCertificate: () => certificate });
    this.on('error', () => undefined);
  }

  override _read(): void {
    // The request has no body.
  }

  override _write(chunk: { length: number }, _encoding: unknown, done: () => void): void {
    this.#room -= chunk.length;
    if (this.#room < 0) this.destroy();
    done();
  }

  // Without it, a stream passes corked chunks to `_write` one by one.
  override _writev = undefined;
}

function copyProperties(from: object, to: object, names: readonly string[]): void {
  for (const name of names) {
    const value: unknown = Reflect.get(from, name);
    if (value === undefined) continue;
    Object.defineProperty(to, name, { value, writable: true, configurable: true });
  }
}
