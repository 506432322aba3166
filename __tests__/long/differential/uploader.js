// An HTTP/1.1 client that sends bodies in pieces, pipelines, and can wait for 100 Continue.
const { once } = require('node:events');
const net = require('node:net');
const { setImmediate: tick } = require('node:timers/promises');
const { signal } = require('../../support/sync');

/** `cuts` are in hundredths of the body's length. */
function piecesOf({ bytes, cuts, framing }) {
  const offsets = cuts.map((cut) => Math.floor((bytes.length * cut) / 100));
  const ends = [...offsets.sort((a, b) => a - b), bytes.length];
  const pieces = ends
    .map((end, index) => bytes.toString('latin1', ends[index - 1] ?? 0, end))
    .filter(Boolean);
  if (framing === 'length') return pieces;
  const chunks = pieces.map((piece) => `${piece.length.toString(16)}\r\n${piece}\r\n`);
  return [...chunks, framing === 'trailers' ? '0\r\nX-Sum: 1\r\n\r\n' : '0\r\n\r\n'];
}

function headOf({ method, path, headers, bytes, framing, expects }) {
  const lines = Object.entries({
    Host: 'shop.example',
    ...headers,
    ...(framing === 'length'
      ? { 'Content-Length': bytes.length }
      : { 'Transfer-Encoding': 'chunked' }),
    ...(expects && { Expect: '100-continue' }),
  }).map(([name, value]) => `${name}: ${value}\r\n`);
  return `${method} ${path} HTTP/1.1\r\n${lines.join('')}\r\n`;
}

exports.Uploader = class Uploader {
  #socket;
  #received = '';
  /** The requests that await their response, the oldest first. */
  #pending = [];

  constructor(port) {
    this.#socket = net.connect({ host: '127.0.0.1', port, noDelay: true }).setEncoding('latin1');
    this.#socket.on('error', () => {}).on('data', (text) => this.#read(text));
    this.#socket.on('close', () => this.#pending.splice(0).forEach((it) => it.response.fire()));
  }

  /**
   * Resolves once the request is written, but for its last `withheld` pieces. `response` is a promise,
   * of nothing if the connection ends first.
   */
  async send(request, withheld = 0) {
    const socket = this.#socket;
    if (socket.connecting) await once(socket, 'connect');
    if (socket.destroyed) return {};
    const exchange = { response: signal(), invited: signal(), continues: 0, isLast: false };
    this.#pending.push(exchange);
    socket.write(headOf(request));
    if (request.expects === 'patiently') await Promise.race([exchange.invited, exchange.response]);
    const pieces = piecesOf(request);
    for (const piece of pieces.slice(0, Math.max(0, pieces.length - withheld))) {
      for (let turn = 0; turn < request.pause; turn++) await tick();
      if (!exchange.isLast) socket.write(piece, 'latin1');
    }
    return { response: exchange.response };
  }

  leave() {
    this.#socket.destroy();
  }

  /** Every answer of these applications has a Content-Length. */
  #read(text) {
    this.#received += text;
    for (let headEnd; (headEnd = this.#received.indexOf('\r\n\r\n')) !== -1;) {
      const [statusLine, ...lines] = this.#received.slice(0, headEnd).split('\r\n');
      const fields = lines.map((line) => line.split(/: ?(.*)/));
      const headers = Object.fromEntries(
        fields.map(([name, value]) => [name.toLowerCase(), value]),
      );
      const end = headEnd + 4 + Number(headers['content-length'] ?? 0);
      if (end > this.#received.length) return;
      const body = this.#received.slice(headEnd + 4, end);
      this.#received = this.#received.slice(end);

      const [exchange] = this.#pending;
      // What follows a garbled response. The comparison reports that one.
      if (!exchange) return;
      if (statusLine === 'HTTP/1.1 100 Continue') {
        exchange.continues++;
        exchange.invited.fire();
      } else {
        this.#pending.shift().isLast = headers.connection === 'close';
        exchange.response.fire({ statusLine, headers, body, continues: exchange.continues });
      }
    }
  }
};
