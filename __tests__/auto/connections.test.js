const { AsyncResource } = require('node:async_hooks');
const { execFile } = require('node:child_process');
const { once } = require('node:events');
const net = require('node:net');
const { promisify } = require('node:util');
const { Redis } = require('ioredis');
const { redisStore } = require('tagstamp/redis');
const { afterTest } = require('../support/jest/cleanup');
const { connectTo } = require('../support/postgres/site');
const { ownOptions, startRedis } = require('../support/redis/hooks');
const { times } = require('../support/sync');
const { DRIVER_NAMES, useDrivers } = require('./drivers');
const { about, fetched, lasting, newService, newSite, YEAR } = require('./site');

const { open, servers } = useDrivers();

describe.each(DRIVER_NAMES)('a page that reads with %s', (name) => {
  test('is not stored by default, and the report names the server', async () => {
    const [{ get, port }, { errors, life }] = [await open(name), await newSite()];
    expect(await life(get)).toBe(`The handler used a connection to 127.0.0.1:${port}.`);
    await life(get);
    expect(errors).toMatchObject([{ message: expect.stringContaining(`['127.0.0.1:${port}']`) }]);
  });

  test('lasts for fallbackTtl', async () => {
    const [{ life }, { get }] = [await newSite({ fallbackTtl: 100 }), await open(name)];
    expect(await life(get)).toEqual(about(100));
  });

  test('is told from the others at its first rendering, under load', async () => {
    const [{ page }, { get }] = [await newSite(), await open(name)];
    const other = () => new Promise((resolve) => setTimeout(resolve, 5));
    const pages = times(60, (index) => page(index % 2 ? get : other));
    const found = await Promise.all(pages.map((request) => request()));
    expect(found.map((it) => it.outcome)).toEqual(
      times(60, (it) => (it % 2 ? 'untracked' : 'stored')),
    );
  });

  test('does not count it in cache.ignore(), or for a host in ignoreHosts', async () => {
    const [{ cache, life }, { get, port }] = [await newSite(), await open(name)];
    expect(await life(() => cache.ignore(get))).toEqual(about(YEAR));
    const ignoring = await newSite({ ignoreHosts: [`127.0.0.1:${port}`] });
    expect(await ignoring.life(get)).toEqual(about(YEAR));
  });
});

test('a callback counts as a promise does', async () => {
  const client = new Redis(servers.redis.url, { enableAutoPipelining: true });
  afterTest(() => client.disconnect());
  const { app, cache, client: visitor } = await newSite();
  for (const it of times(20, String)) {
    app.get(`/callback/${it}`, (_req, res) => {
      cache.dependsOn('page');
      client.get('key', (_error, value) => res.json(value));
    });
  }
  const pages = await Promise.all(times(20, (it) => visitor.raw(`/callback/${it}`)));
  expect(pages.filter(({ headers }) => !headers['cache-status'].includes('untracked'))).toEqual([]);
});

test("a page that goes on reading in a driver's callback is not stored, unless that is bound", async () => {
  const client = await connectTo(servers.postgres.urlOf('postgres'));
  const [{ life }, { url }] = [await newSite({ fallbackTtl: 1000 }), await newService()];
  const inCallback = (bind, work) => () =>
    new Promise((resolve) =>
      client.query(
        'SELECT 1',
        bind(async () => resolve(await work())),
      ),
    );
  const [plain, call] = [(it) => it, () => fetched(url(lasting(100)))];
  expect(await life(inCallback(plain, () => 'nothing more'))).toEqual(about(1000));
  expect(await life(inCallback(plain, call))).toMatch(/in a driver's callback/);
  expect(await life(inCallback((it) => AsyncResource.bind(it), call))).toEqual(about(100));
});

test('an older socket counts, though its host is also called by HTTP', async () => {
  const { host, port, url } = await newService();
  const socket = net.connect(port, '127.0.0.1');
  await once(socket, 'connect');
  const { life } = await newSite();
  expect(await life(() => fetched(url(lasting(100))))).toEqual(about(100));
  const ask = () => (socket.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n'), once(socket, 'data'));
  expect(await life(ask)).toBe(`The handler used a connection to ${host}.`);
  socket.destroy();
});

test("an answer counts on a socket with onread, as postgres has, though another's context has asked", async () => {
  const waiting = [];
  const onread = { buffer: Buffer.alloc(100), callback: () => waiting.shift()() };
  const socket = net.connect({ ...servers.redis.address, onread });
  afterTest(() => socket.destroy());
  await once(socket, 'connect');
  const { life } = await newSite();
  const ask = AsyncResource.bind(() => socket.write('PING\r\n'));
  const render = () => new Promise((resolve) => (waiting.push(resolve), ask()));
  expect(await life(render)).toMatch(/used a connection/);
});

test('a child process counts', async () => {
  const { life } = await newSite();
  expect(await life(() => promisify(execFile)('date'))).toMatch(/ran another program/);
});

test('the text that stands in for a Redis that is down is not kept', async () => {
  const redis = await startRedis();
  const client = new Redis(redis.url, { enableOfflineQueue: false }).on('error', () => {});
  afterTest(() => client.disconnect());
  await once(client, 'ready');
  await Promise.all([new Promise((resolve) => client.once('close', resolve)), redis.kill()]);
  const { life } = await newSite();
  expect(await life(() => client.get('key').catch(() => 'unavailable'))).toMatch(/a connection/);
});

test('a route that is once seen at a connection loses its earlier entries', async () => {
  const [{ page }, { get }] = [await newSite(), await open('ioredis')];
  const request = page((req) => req.query.reads && get());
  const found = [];
  for (const query of ['', '', '?reads=1', '']) found.push((await request(query)).outcome);
  expect(found).toEqual(['stored', 'hit', 'untracked', 'untracked']);
});

test("the cache's own Redis does not count", async () => {
  const { cache, life } = await newSite({ store: redisStore(servers.redis.url, ownOptions()) });
  const load = cache.memo('load', () => 1, { tags: ['number'] });
  expect(await life(() => load())).toEqual(about(YEAR));
  expect(await life(() => load())).toEqual(about(YEAR));
  expect(await life(() => cache.invalidate('another'))).toEqual(about(YEAR));
});
