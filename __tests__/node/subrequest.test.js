// To the server and its listeners, a background refresh is a request like any other.
const { AsyncLocalStorage } = require('node:async_hooks');
const { execFileSync } = require('node:child_process');
const diagnostics = require('node:diagnostics_channel');
const { once } = require('node:events');
const http = require('node:http');
const http2 = require('node:http2');
const https = require('node:https');
const { setTimeout: sleep } = require('node:timers/promises');
const { createCache } = require('tagstamp');
const { afterTest } = require('../support/jest/cleanup');
const { listen, outcome, outcomes } = require('../support/http');
const { closedAfterTest } = require('../support/matrix');
const { next, record, signal, times, until } = require('../support/sync');

const AGED = { 'Cache-Control': 'max-age=60, stale-while-revalidate=600', Age: '100' };
const aged = (_req, res) => res.writeHead(200, AGED).end('page');
const newCache = () => closedAfterTest(createCache());

function selfSigned() {
  const args = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout - -subj /CN=a';
  const pem = execFileSync('openssl', args.split(' '), { stdio: 'pipe' });
  return { key: pem, cert: pem };
}

async function overHttp1(server, { get }, options) {
  await listen(server);
  const target = { host: '127.0.0.1', port: server.address().port, agent: false, ...options };
  return async () => (await once(get(target), 'response'))[0].toArray();
}

async function overHttp2(server, scheme) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const origin = `${scheme}://127.0.0.1:${server.address().port}`;
  const session = http2.connect(origin, { rejectUnauthorized: false });
  afterTest(() => void [session.destroy(), server.close()]);
  return () => session.request({ cookie: ['a=1', 'b=2'] }).toArray();
}

const UNCHECKED = { rejectUnauthorized: false };

/** How to make the server and a client for it, and the event that gives it a connection. */
const SERVERS = [
  ['HTTP/1', () => http.createServer(), (it) => overHttp1(it, http), 'connection'],
  [
    'TLS',
    () => https.createServer(selfSigned()),
    (it) => overHttp1(it, https, UNCHECKED),
    'secureConnection',
  ],
  ['HTTP/2', () => http2.createServer(), (it) => overHttp2(it, 'http'), 'connection'],
  [
    'HTTP/2 over TLS',
    () => http2.createSecureServer(selfSigned()),
    (it) => overHttp2(it, 'https'),
    'secureConnection',
  ],
  [
    'HTTP/1 to a server for both',
    () =>
      Object.assign(http2.createSecureServer({ ...selfSigned(), allowHTTP1: true }), {
        closeAllConnections() {},
      }),
    (it) => overHttp1(it, https, UNCHECKED),
    'secureConnection',
  ],
];

describe.each(SERVERS)('over %s', (_name, make, connect, event) => {
  test('it has what its original had, from connection to close', async () => {
    const cache = closedAfterTest(createCache({ cookies: { ignore: ['*'] } }));
    const [server, seen, open] = [make(), [], new Set()];
    server.on(event, (socket) => open.add(socket.once('close', () => open.delete(socket))));
    server.on('request', (req, res) => {
      const { httpVersion, headers, socket, stream } = req;
      const { remoteAddress, encrypted } = socket;
      const view = { httpVersion, headers, remoteAddress, encrypted, events: new Set() };
      Object.assign(view, { hasStream: !!stream, protocol: socket.getProtocol?.() });
      Object.assign(view, { canSetFragments: typeof socket.setMaxSendFragment });
      seen.push(view);
      for (const name of ['finish', 'close']) res.on(name, () => view.events.add(name));
      req.on('close', () => view.events.add('request close'));
    });
    const get = await connect(server.on('request', cache.wrap(aged)));
    await get();
    const listeners = server.eventNames().map((name) => server.listenerCount(name));
    let connections = 0;
    const refreshed = signal();
    server.prependListener(event, function count(socket) {
      if (socket.constructor.name === 'Socket' || socket.constructor.name === 'TLSSocket') return;
      connections += 1;
      server.off(event, count);
      socket.once('close', refreshed.fire);
    });

    await Promise.all([get(), next(cache, 'store'), refreshed]);
    await until(() => seen.length === 3 && seen.every(({ events }) => events.size === 3), 5000);
    expect([seen[2], connections]).toEqual([seen[1], 1]);
    expect(server.eventNames().map((name) => server.listenerCount(name))).toEqual(listeners);
  });
});

test.each([
  [
    'the listener',
    (storage, _server, listener) => (req, res) => storage.run({}, listener, req, res),
  ],
  [
    'a monitoring agent',
    (storage, server, listener) => {
      const { emit } = server;
      server.emit = (...args) =>
        args[0] === 'request'
          ? storage.run({}, () => emit.apply(server, args))
          : emit.apply(server, args);
      return listener;
    },
  ],
  [
    'middleware that keeps an open one',
    (storage, _server, listener) => (req, res) =>
      storage.run(storage.getStore() ?? {}, listener, req, res),
  ],
])('it has an async scope of its own, where %s opens one for each request', async (_name, open) => {
  const [cache, storage, server, scopes] = [
    newCache(),
    new AsyncLocalStorage(),
    http.createServer(),
    [],
  ];
  const cached = cache.wrap(aged);
  const listener = (req, res) => (scopes.push(storage.getStore()), cached(req, res));
  const client = await listen(server.on('request', open(storage, server, listener)));
  expect(await outcomes(client, '/')).toEqual(['stored', 'stale']);
  await until(() => scopes.length === 3);
  expect(new Set(scopes.filter(Boolean)).size).toBe(3);
});

test("Node's diagnostics channels tell of it", async () => {
  const names = ['http.server.request.start', 'http.server.response.finish'];
  const told = [];
  for (const name of names) {
    const note = () => told.push(name);
    diagnostics.subscribe(name, note);
    afterTest(() => diagnostics.unsubscribe(name, note));
  }
  await outcomes(await listen(http.createServer(newCache().wrap(aged))), '/');
  await until(() => told.length === 6, 5000);
  expect(told.filter((name) => name === names[0])).toHaveLength(3);
});

test('it can stream more than a socket buffers', async () => {
  const cache = newCache();
  const listener = async (_req, res) => {
    res.writeHead(200, AGED);
    for (const chunk of times(20, () => Buffer.alloc(100_000)))
      if (!res.write(chunk)) await once(res, 'drain');
    res.end();
  };
  const stores = record(cache, 'store');
  await outcomes(await listen(http.createServer(cache.wrap(listener))), '/');
  expect((await until(() => stores[1], 5000)).bytes).toBe(2_000_000);
});

test.each([
  [
    'middleware has marked its socket as encrypted',
    (_server, req) => (req.socket.encrypted = true),
  ],
  [
    'it writes for longer than the server lets a connection idle',
    (server) => server.setTimeout(400),
  ],
])('it is stored where %s', async (_name, prepare) => {
  const cache = newCache();
  let runs = 0;
  const cached = cache.wrap(async (_req, res) => {
    res.writeHead(200, AGED);
    for (let left = ++runs > 1 ? 30 : 0; left > 0; left--) await sleep(20, res.write('a'));
    res.end();
  });
  const server = http.createServer((req, res) => (prepare(server, req), cached(req, res)));
  const stores = record(cache, 'store');
  await outcomes(await listen(server), '/');
  expect((await until(() => stores[1], 5000)).bytes).toBe(30);
});

test("its connection has another port than its original's", async () => {
  const [server, ports] = [http.createServer(newCache().wrap(aged)), []];
  await outcomes(await listen(server.on('connection', (it) => ports.push(it.remotePort))), '/');
  expect(await until(() => ports.length === 2 && new Set(ports).size, 5000)).toBe(2);
});

test('where it makes a listener reject that another calls, that is reported', async () => {
  const cache = newCache();
  let runs = 0;
  const cached = cache.wrap(async (req, res) => (++runs === 2 ? JSON.parse('') : aged(req, res)));
  const error = next(cache, 'error');
  await outcomes(await listen(http.createServer((req, res) => cached(req, res))), '/');
  expect(await error).toMatchObject({ code: 'TAGSTAMP_HANDLER_FAILED' });
});

test('where the server refuses its connection, a later request renders', async () => {
  const server = http.createServer(newCache().wrap(aged));
  const client = await listen(server);
  await client.raw('/');
  server.on('connection', (socket) => socket.destroy());
  expect(outcome(await client.raw('/'))).toBe('stale');
  await until(async () => outcome(await client.raw('/')) === 'stored', 5000);
});

test('where a listener throws for it, that is reported and the server goes on', async () => {
  const cache = newCache();
  let requests = 0;
  const server = http.createServer(() => ++requests === 3 && JSON.parse(''));
  const client = await listen(server.on('request', cache.wrap(aged)));
  const error = next(cache, 'error');
  await outcomes(client, '/');
  expect(await error).toMatchObject({ code: 'TAGSTAMP_HANDLER_FAILED' });
  expect(await outcomes(client, '/')).toEqual(['stored', 'stale']);
});
