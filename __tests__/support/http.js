const { once } = require('node:events');
const http = require('node:http');
const { buffer } = require('node:stream/consumers');
const supertest = require('supertest');
const { afterTest } = require('./cleanup');

/** Serves an application on loopback until the test ends, and returns a client for it. */
async function serve(app) {
  const server = http.createServer(app).listen(0, '127.0.0.1');
  await once(server, 'listening');
  afterTest(() => {
    server.close();
    server.closeAllConnections();
  });
  return clientOf(server.address().port);
}

function clientOf(port) {
  const agent = new http.Agent({ keepAlive: true });
  afterTest(() => agent.destroy());
  const request = (method, path, headers = {}) =>
    supertest(`http://127.0.0.1:${port}`)[method](path).agent(agent).set(headers);

  /** Resolves with the head. Unlike supertest, it neither tidies the path nor decodes the body. */
  async function open(path, headers = {}, { method = 'GET', body } = {}) {
    const req = http.request({ host: '127.0.0.1', port, path, method, headers, agent });
    // After the head, a broken connection shows on the response.
    req.on('error', () => {});
    const [res] = await once(req.end(body), 'response');
    return res;
  }

  async function raw(...args) {
    const res = await open(...args);
    const body = await buffer(res);
    const { statusCode: status, statusMessage, headers, rawHeaders } = res;
    return { status, statusMessage, headers, rawHeaders, body, text: body.toString() };
  }

  // `then` sends a supertest request at once, not when it is awaited.
  const get = (path, headers) => request('get', path, headers).then((res) => res);
  return { port, get, request, open, raw };
}

/** `'hit'`, `'stored'`, or the reason that `Cache-Status` gives for neither. */
function outcome(res) {
  const status = res.headers['cache-status'];
  return /tagstamp; (hit)|; (stored)$|; detail=(.+)$/.exec(status)?.findLast(Boolean);
}

/** Requests a path several times, one after the other, and returns each outcome. */
async function outcomes(client, path, headers, times = 2) {
  const found = [];
  while (found.length < times) found.push(outcome(await client.raw(path, headers)));
  return found;
}

module.exports = { clientOf, outcome, outcomes, serve };
