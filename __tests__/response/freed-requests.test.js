// However a request ends, nothing keeps it.
const { createCache } = require('tagstamp');
const { onEachAdapter } = require('../support/adapters');
const { startFastify } = require('../support/fastify');
const { collected } = require('../support/gc');
const { serve } = require('../support/http');
const { closedAfterTest } = require('../support/matrix');
const { signal } = require('../support/sync');

const VERSIONED = { 'X-App-Version': '1', Connection: 'close' };

/** A logger that copies the headers, and keeps a weak reference to each request. */
function logger() {
  const requests = [];
  function log(req) {
    JSON.stringify(req.headers);
    requests.push(new WeakRef(req));
  }
  return { log, requests };
}

onEachAdapter(({ site, adapter }) => {
  const headers = adapter === 'node:http2' ? { 'X-App-Version': '1' } : VERSIONED;

  // One collection serves them all, since it is slow in a test runner's heap.
  test('requests whose headers a logger copies are freed after a miss, a hit, a bypass, a write, a shell and a check', async () => {
    const { log, requests } = logger();
    for (const [policy, method] of [
      [],
      [{ bypass: true }],
      [{}, 'PUT'],
      [{ shell: true }],
      [{ verify: 1 }],
    ]) {
      const { client } = await site({ ttl: 60, ...policy }, (req) => (log(req), { body: '' }), log);
      for (let count = 0; count < 2; count++) await client.raw('/', headers, { method });
    }
    expect(await collected(...requests)).toBe(true);
  });
});

describe('in Fastify, a request whose headers a hook copies is freed after', () => {
  async function start(hook = 'onRequest') {
    const [{ log, requests }, arrived] = [logger(), signal()];
    const { client } = await startFastify({}, async (app, cache) => {
      app.addHook(hook, async ({ raw }) => log(raw));
      await app.register(cache.fastify());
      app.get(
        '/refused',
        { onRequest: (_request, reply) => void reply.code(401).send() },
        () => '',
      );
      app.get('/failing', { onRequest: async () => JSON.parse('') }, () => '');
      app.get('/hanging', { onRequest: () => arrived.fire() }, () => '');
    });
    return { arrived, client, requests };
  }

  test.each([
    ['/none', 404, 'onRequest'],
    ['/refused', 401, 'onRequest'],
    ['/failing', 500, 'onRequest'],
    ['/refused', 401, 'onResponse'],
  ])('%s with %i, and the hook in %s', async (path, status, hook) => {
    const { client, requests } = await start(hook);
    expect((await client.raw(path, VERSIONED)).status).toBe(status);
    expect(await collected(requests[0])).toBe(true);
  });

  test('its client has left', async () => {
    const { arrived, client, requests } = await start();
    const wire = client.connect();
    void wire.send('/hanging', VERSIONED);
    await arrived;
    wire.leave();
    expect(await collected(requests[0])).toBe(true);
  });
});

test("a timer from within an outer cache's rendering does not keep a request that the inner one answers", async () => {
  const cache = closedAfterTest(createCache({ ttl: 60, ambient: true }));
  const [requests, timers] = [[], []];
  const inner = cache.wrap((_req, res) => res.end());
  const client = await serve(
    cache.wrap((req, res) => {
      requests.push(new WeakRef(req));
      timers.push(setInterval(Math.random, 1000).unref());
      inner(req, res);
    }),
  );
  for (let count = 0; count < 2; count++) await client.raw('/', VERSIONED);
  expect(await collected(...requests)).toBe(true);
  timers.forEach(clearInterval);
});

test("a shell's subrequest is freed if middleware before the cache refuses it", async () => {
  const { log, requests } = logger();
  const cached = closedAfterTest(createCache({ ttl: 60, shell: true })).wrap((_req, res) =>
    res.end(),
  );
  const client = await serve((req, res) => {
    if (req.headers.cookie) return cached(req, res);
    log(req);
    res.writeHead(401).end();
  });
  expect((await client.raw('/', { Cookie: 'sid=ann' })).status).toBe(200);
  expect(await collected(requests[0])).toBe(true);
});
