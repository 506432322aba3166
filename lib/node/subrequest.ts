import { AsyncResource } from 'node:async_hooks';
import type { EventEmitter } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Http2ServerRequest, Http2Session } from 'node:http2';
import type { Server } from 'node:net';
import { Duplex } from 'node:stream';
import { isFieldName, isFieldValue } from '../http/fields';
import { defineOnSessionSocket, socketOf } from '../instrument/node';
import { sharedListener } from './connection';
import { distinct } from './request';
import { describeSocket, SENT, SubrequestSocket } from './subrequest-socket';
import { setImmediate } from './timers';

/**
 * The async context in which the library was loaded, outside any request. It is destroyed so that
 * Jest does not report an open handle, and can still be entered.
 */
const START_UP = new AsyncResource('tagstamp').emitDestroy();

const onRequest = sharedListener('request');

interface SubrequestOptions {
  method: string;
  url: string;
  /** Its `Content-Length` is added to `lines`. */
  body: Buffer | undefined;
  /** As in `rawHeaders`. */
  lines: readonly string[];
  /** The properties in which its socket differs from the client's. */
  socket: Record<string, unknown>;
  /** The response is cut off after so many bytes. */
  maxBytes: number;
}

export interface SubrequestWatcher {
  /** The server has read the request, and is about to give it to its listeners. */
  received(res: ServerResponse): void;
  /** The request could not be sent, or a listener threw. */
  failed(error: unknown): void;
  closed(): void;
}

/**
 * Replays a client's request and discards the response. It reaches the server as bytes on
 * an in-process connection, so Node handles it like any other request.
 */
export class Subrequest {
  readonly #description: PropertyDescriptorMap;
  readonly #version: string;
  #socket: SubrequestSocket | undefined;
  #isAborted = false;

  /** Returns `undefined` if the request has no server, or has invalid headers. */
  static of(
    original: IncomingMessage,
    server: Server | undefined,
    options: SubrequestOptions,
  ): Subrequest | undefined {
    const isValid = options.lines.every((text, index) =>
      index % 2 === 0 ? isFieldName(text.replace(/^:/, '')) : isFieldValue(text),
    );
    if (!isValid || !server?.listenerCount('request')) return undefined;
    return new Subrequest(original, server, options);
  }

  private constructor(
    original: IncomingMessage,
    readonly server: Server,
    readonly options: SubrequestOptions,
  ) {
    this.#description = describeSocket(socketOf(original), options.socket);
    this.#version = original.httpVersion;
  }

  /** Sends it in the next turn of the event loop, outside the async context of the caller. */
  send(watcher: SubrequestWatcher): void {
    START_UP.runInAsyncScope(() => setImmediate(() => this.#connect(watcher)));
  }

  /** Acts like a client that disconnects. */
  abort(): void {
    this.#isAborted = true;
    this.#socket?.destroy();
  }

  #connect(watcher: SubrequestWatcher): void {
    if (this.#isAborted) return watcher.closed();
    const socket = (this.#socket = new SubrequestSocket(this.#description, this.options.maxBytes));
    let session: Http2Session | undefined;

    const stop = onRequest(this.server, (req: IncomingMessage, res: ServerResponse) => {
      const { stream } = req as unknown as Partial<Http2ServerRequest>;
      if (session ? stream?.session !== session : req.socket !== socket) return;
      stop();
      res.once('close', () => setImmediate(() => socket.destroy()));
      watcher.received(res);
    });
    socket.once('close', () => {
      stop();
      watcher.closed();
    });

    try {
      if (this.#version === '2.0') session = this.#sendHttp2(socket);
      else this.#sendHttp1(socket);
    } catch (error) {
      watcher.failed(error);
      socket.destroy();
    }
  }

  get #lines(): readonly string[] {
    const { lines, body } = this.options;
    return body ? [...lines, 'content-length', String(body.length)] : lines;
  }

  #accept(socket: SubrequestSocket): void {
    // A TLS server starts parsing HTTP on `secureConnection`, after the handshake.
    const isTls = this.server.listenerCount('secureConnection') > 0;
    this.server.emit(isTls ? 'secureConnection' : 'connection', socket);
  }

  #sendHttp1(socket: SubrequestSocket): void {
    const { method, url, body = Buffer.alloc(0) } = this.options;
    const fields = this.#lines.map((text, index) =>
      index % 2 === 0 ? `${text}: ` : `${text}\r\n`,
    );
    const head = `${method} ${url} HTTP/${this.#version}\r\n${fields.join('')}\r\n`;
    const bytes = Buffer.concat([Buffer.from(head, 'latin1'), body]);
    this.#accept(socket);
    // Emitting calls the server's listeners at once, so that what they throw can be caught.
    if (socket.readableFlowing && !socket.destroyed) socket.emit('data', bytes);
    else socket.push(bytes);
  }

  /** Returns the server's session. */
  #sendHttp2(socket: SubrequestSocket): Http2Session | undefined {
    let session: Http2Session | undefined;
    const opened = (it: Http2Session): void => {
      session = it;
      defineOnSessionSocket(it, this.#description);
    };
    const server: EventEmitter = this.server;
    server.prependListener('session', opened);
    try {
      this.#accept(socket);
    } finally {
      server.off('session', opened);
    }

    const clientEnd = new Duplex({
      read: () => undefined,
      write(chunk, _encoding, done) {
        socket.push(chunk);
        done();
      },
    });
    socket.on(SENT, (chunk: Buffer) => clientEnd.push(chunk));
    socket.once('close', () => clientEnd.destroy());
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- only HTTP/2's users load it
    const { connect } = require('node:http2') as typeof import('node:http2');
    const end = (): unknown => socket.destroy();
    const fields = Object.entries(distinct(this.#lines)).map(
      ([name, values]) => [name, values.length === 1 ? values[0] : values] as const,
    );
    const { method, url, body } = this.options;
    const stream = connect('http://localhost', { createConnection: () => clientEnd })
      .on('error', end)
      .request({ ...Object.fromEntries(fields), ':method': method, ':path': url })
      .on('error', end)
      .resume();
    if (body) stream.end(body);
    return session;
  }
}
