import { Socket } from 'node:net';

/** What an application may read to know its client. */
const PROPERTIES = [
  ...['remoteAddress', 'remoteFamily', 'remotePort', 'localAddress', 'localFamily', 'localPort'],
  ...['encrypted', 'authorized', 'authorizationError', 'servername', 'alpnProtocol', 'server'],
];
const GETTERS = [
  ...['address', 'getProtocol', 'getCipher'],
  ...['getPeerCertificate', 'getPeerX509Certificate'],
];

/** What a connection tells of its two ends. The connection itself may close before this is used. */
export function describeSocket(socket: Socket): PropertyDescriptorMap {
  const description: PropertyDescriptorMap = {};
  function add(name: string, value: unknown): void {
    if (value !== undefined) description[name] = { value, writable: true, configurable: true };
  }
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
