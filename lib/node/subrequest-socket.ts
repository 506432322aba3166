import { Socket } from 'node:net';

/** What an application may read to know its client. */
const PROPERTIES = [
  ...['remoteAddress', 'remoteFamily', 'localAddress', 'localFamily', 'localPort'],
  ...['encrypted', 'authorized', 'authorizationError', 'servername', 'alpnProtocol', 'server'],
];
const GETTERS = [
  ...['address', 'getProtocol', 'getCipher', 'isSessionReused'],
  ...['getPeerCertificate', 'getPeerX509Certificate'],
];

/** What a connection tells of its two ends. The connection itself may close before this is used. */
export function describeSocket(socket: Socket): PropertyDescriptorMap {
  const description: PropertyDescriptorMap = {};
  function add(name: string, value: unknown): void {
    if (value !== undefined) description[name] = { value, writable: true, configurable: true };
  }
  // The other methods of a TLS socket have nothing to act on.
  for (const name of Object.getOwnPropertyNames(Object.getPrototypeOf(socket))) {
    if (!(name in Socket.prototype) && !name.startsWith('_')) add(name, () => undefined);
  }
  // Those who track connections by address and port must not take it for the original.
  add('remotePort', 0);
  for (const name of PROPERTIES) add(name, Reflect.get(socket, name));
  for (const name of GETTERS) {
    const getter = Reflect.get(socket, name) as ((isDetailed: true) => unknown) | undefined;
    const result = getter?.call(socket, true);
    add(name, getter && (() => result));
  }
  return description;
}

/** The server's end of a connection within the process. It is cut off after `maxBytes`. */
export class SubrequestSocket extends Socket {
  #room: number;

  constructor(description: PropertyDescriptorMap, maxBytes: number) {
    super();
    this.#room = maxBytes;
    Object.defineProperties(this, description);
    this.on('error', () => undefined);
  }

  override _read(): void {
    // The client pushes what it sends.
  }

  override _write(chunk: Buffer | string, _encoding: unknown, done: () => void): void {
    // Writing restarts the idle time of `server.timeout`.
    if (this.timeout) this.setTimeout(this.timeout);
    this.#room -= chunk.length;
    if (this.#room < 0) this.destroy();
    else this.emit(SENT, chunk);
    done();
  }

  // Without it, a stream passes corked chunks to `_write` one by one.
  override _writev = undefined;

  override _final(done: () => void): void {
    done();
    this.destroy();
  }
}

/** The event of a `SubrequestSocket` for each chunk that the server sends. */
export const SENT = 'sent';
