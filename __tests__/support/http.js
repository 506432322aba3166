const { once } = require('node:events');
const http = require('node:http');
const http2 = require('node:http2');
const zlib = require('node:zlib');
const { afterTest } = require('./jest/cleanup');
const { Wire } = require('./wire');

/** Serves an application on loopback until the test ends, and returns a client for it. */
function serve(app) {
  return listen(http.createServer(app));
}

async function listen(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  afterTest(() => {
    server.close();
    server.closeAllConnections();
  });
  return clientOf(server.address().port);
}

function clientOf(port) {
  const agent = new http.Agent({ keepAlive: true });
  afterTest(() => agent.destroy());
  // Loaded on demand, because Jest loads it anew for each file and many do not use it.
  const request = (method, path, headers = {}) =>
    require('supertest')(`http://127.0.0.1:${port}`)[method](path).agent(agent).set(headers);

  /** Resolves with the head. Unlike supertest, it neither tidies the path nor decodes the body. */
  async function open(path, headers = {}, { method = 'GET', body, signal } = {}) {
    const req = http.request({ host: '127.0.0.1', port, path, method, headers, agent, signal });
    // After the head, a broken connection shows on the response.
    req.on('error', () => {});
    const [res] = await once(req.end(body), 'response');
    return res;
  }

  // `then` sends a supertest request at once, not when it is awaited.
  const get = (path, headers) => request('get', path, headers).then((res) => res);
  function connect() {
    const wire = new Wire(port);
    afterTest(() => wire.leave());
    return wire;
  }
  return { port, connect, get, request, open, raw: (...args) => open(...args).then(whole) };
}

/** The same as `serve` over HTTP/2, with `open` and `raw` alone. */
async function serveHttp2(app) {
  const server = http2.createServer(app).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  const session = http2.connect(`http://127.0.0.1:${port}`, { maxSessionMemory: 100 });
  afterTest(() => {
    session.destroy();
    server.close();
  });

  async function open(path, { Host, ...fields } = {}, { method = 'GET', body, signal } = {}) {
    const target = { ':path': path, ':method': method, ...(Host && { ':authority': Host }) };
    const stream = session.request({ ...target, ...fields }, { endStream: !body, signal });
    stream.on('error', () => {});
    if (body) stream.end(body);
    const [{ ':status': statusCode, ...headers }] = await once(stream, 'response');
    return Object.assign(stream, { statusCode, headers });
  }
  return { port, open, raw: (...args) => open(...args).then(whole) };
}

async function whole(res) {
  const body = Buffer.concat(await res.toArray());
  const { statusCode: status, statusMessage, headers, rawHeaders } = res;
  return {
    status,
    statusMessage,
    headers,
    rawHeaders,
    body,
    // Lazy, because some bodies are megabytes that no test reads as text.
    get text() {
      return body.toString();
    },
  };
}

const DECODERS = { gzip: zlib.gunzipSync, br: zlib.brotliDecompressSync };

/** A response's text, as a client that takes its coding reads it. */
const decoded = ({ headers, body }) =>
  String(DECODERS[headers['content-encoding']]?.(body) ?? body);

/** `'hit'`, `'stale'`, `'collapsed'`, `'stored'`, or the reason that `Cache-Status` gives. */
function outcome(res) {
  const status = res.headers['cache-status'];
  if (/tagstamp; hit; ttl=-/.test(status)) return 'stale';
  return /tagstamp; (hit)|; (stored|collapsed)$|; detail=(.+)$/.exec(status)?.findLast(Boolean);
}

/** Requests a path several times, one after the other, and returns each outcome. */
async function outcomes(client, path, headers, times = 2) {
  const found = [];
  while (found.length < times) found.push(outcome(await client.raw(path, headers)));
  return found;
}

module.exports = { clientOf, decoded, listen, outcome, outcomes, serve, serveHttp2 };
