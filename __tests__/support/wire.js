// An HTTP/1.1 client that can do what Node's does not: pipeline, stop reading, and leave at any point.
const net = require('node:net');

exports.Wire = class Wire {
  #received = Buffer.alloc(0);
  /** The requests that await their response, the oldest first. */
  #pending = [];

  constructor(port) {
    this.socket = net.connect({ host: '127.0.0.1', port, noDelay: true });
    this.socket.on('error', () => {});
    this.socket.on('data', (chunk) => this.#read(chunk));
    this.socket.on('close', () => this.#pending.splice(0).forEach(({ resolve }) => resolve()));
  }

  /** Sends a request at once. Resolves with its response, or with nothing if the connection ends. */
  send(path, headers = {}, { method = 'GET', body = '' } = {}) {
    if (this.socket.destroyed) return Promise.resolve();
    const all = {
      Host: 'shop.example',
      ...(body && { 'Content-Length': body.length }),
      ...headers,
    };
    const lines = Object.entries(all).map(([name, value]) => `${name}: ${value}\r\n`);
    this.socket.write(`${method} ${path} HTTP/1.1\r\n${lines.join('')}\r\n${body}`);
    return new Promise((resolve) => this.#pending.push({ method, resolve }));
  }

  stall() {
    this.socket.pause();
    return this;
  }

  resume() {
    this.socket.resume();
  }

  leave() {
    this.socket.destroy();
  }

  #read(chunk) {
    this.#received = Buffer.concat([this.#received, chunk]);
    while (this.#pending.length > 0) {
      const parsed = parse(this.#received, this.#pending[0].method);
      if (!parsed) return;
      this.#received = this.#received.subarray(parsed.end);
      this.#pending.shift().resolve(parsed.response);
    }
  }
};

/** Returns nothing until the bytes hold a whole response. */
function parse(bytes, method) {
  const headEnd = bytes.indexOf('\r\n\r\n');
  if (headEnd === -1) return undefined;
  const [statusLine, ...lines] = bytes.toString('latin1', 0, headEnd).split('\r\n');
  const [, code, statusMessage] = /^HTTP\/1\.1 (\d+) (.*)/.exec(statusLine);
  const [status, headers] = [Number(code), {}];
  for (const line of lines) {
    const [, spelt, value] = /^(.*?): ?(.*)/.exec(line);
    const name = spelt.toLowerCase();
    headers[name] = name in headers ? `${headers[name]}, ${value}` : value;
  }

  const hasBody = method !== 'HEAD' && status !== 204 && status !== 304;
  const { body, end } =
    hasBody && headers['transfer-encoding']
      ? chunked(bytes, headEnd + 4)
      : sized(bytes, headEnd + 4, hasBody ? Number(headers['content-length']) : 0);
  if (end > bytes.length) return undefined;
  return { end, response: { status, statusMessage, headers, body, text: body.toString() } };
}

function sized(bytes, start, length) {
  return { body: bytes.subarray(start, start + length), end: start + length };
}

function chunked(bytes, start) {
  const chunks = [];
  for (let at = start; ;) {
    const lineEnd = bytes.indexOf('\r\n', at);
    if (lineEnd === -1) return { end: Infinity };
    const size = parseInt(bytes.toString('latin1', at, lineEnd), 16);
    chunks.push(bytes.subarray(lineEnd + 2, lineEnd + 2 + size));
    at = lineEnd + size + 4;
    if (size === 0) return { body: Buffer.concat(chunks), end: at };
  }
}
