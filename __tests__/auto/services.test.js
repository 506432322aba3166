const { once } = require('node:events');
const http = require('node:http');
const http2 = require('node:http2');
const { serve } = require('../support/http');
const { afterTest } = require('../support/jest/cleanup');
const { signal, times } = require('../support/sync');
const { load, loadModule } = require('./clients');
const { about, fetched, lasting, newService, newSite, YEAR } = require('./site');

const [axios, undici, { got }] = [load('axios'), load('undici'), loadModule('got')];

function destroyedAfterTest(it) {
  afterTest(() => it.destroy());
  return it;
}

const pathOf = (url) => `/${new URL(url).search}`;

/** Each makes a function that gets a URL. The pools have two connections. */
const CLIENTS = {
  fetch: () => fetched,
  'node:http'() {
    const agent = destroyedAfterTest(new http.Agent({ keepAlive: true, maxSockets: 2 }));
    return async (url) => (await once(http.get(url, { agent }), 'response'))[0].toArray();
  },
  'node:http2'(host) {
    const session = destroyedAfterTest(http2.connect(`http://${host}`).on('error', () => {}));
    return (url) => session.request({ ':path': pathOf(url) }).toArray();
  },
  axios: () => (url) => axios.get(url, { proxy: false, validateStatus: null }),
  got: () => (url) => got(url, { throwHttpErrors: false, retry: { limit: 0 } }),
  undici(host) {
    const pool = destroyedAfterTest(new undici.Pool(`http://${host}`, { connections: 2 }));
    return async (url) => (await pool.request({ method: 'GET', path: pathOf(url) })).body.text();
  },
};

describe.each(Object.keys(CLIENTS))('a page that calls a service with %s', (name) => {
  async function calling(options) {
    const [site, service] = [await newSite(options), await newService(name === 'node:http2')];
    const client = CLIENTS[name](service.host);
    const call = async (answer) => void (await client(service.url(answer)));
    return { ...site, service, call, after: (answer) => site.life(() => call(answer)) };
  }

  test("lasts as long as the service's answer allows", async () => {
    const { after } = await calling({ fallbackTtl: 100 });
    expect(await after(lasting(1000))).toEqual(about(1000));
    expect(await after({ ...lasting(1000), age: 600 })).toEqual(about(400));
    expect(await after({ 'cache-control': 'max-age=5, s-maxage=500' })).toEqual(about(500));
    expect(await after({ expires: new Date(Date.now() + 3e5).toUTCString() })).toEqual(about(300));
    expect(await after({})).toEqual(about(100));
    expect(await after({ status: 503, ...lasting(1000) })).toEqual(about(100));
    expect(await after({ 'cache-control': 'no-store' })).toMatch(/is no-store/);
    expect(await after({ 'cache-control': 'no-cache' })).toMatch(/is stale at once/);
    expect(await after({ 'cache-control': 'private, max-age=60' })).toMatch(/is private/);
  });

  test('is not stored by default if the answer has no lifetime, and says so once', async () => {
    const { after, errors, service } = await calling();
    const deed = `called ${service.host}, whose answer has no lifetime`;
    for (const key of ['secret', 'another']) expect(await after({ key })).toContain(deed);
    expect(errors).toMatchObject([{ code: 'TAGSTAMP_UNTRACKED' }]);
    expect(errors[0].message).toContain(`ignoreHosts: ['${service.host}']`);
    expect(errors[0].message).not.toContain('secret');
  });

  test('gets its own answer’s lifetime, among many that share the pool', async () => {
    const { cache, call, page } = await calling();
    const lives = new Map();
    cache.on('store', ({ url, ttl }) => lives.set(url, ttl));
    const seconds = times(30, (index) => (index % 3 ? 100 * 2 ** (index % 10) : undefined));
    const pages = seconds.map((it) => page(() => it && call(lasting(it))));
    await Promise.all(pages.map((get) => get()));
    const found = seconds.map((_it, index) => lives.get(`/${index + 1}`));
    expect(found).toEqual(seconds.map((it) => about(it ?? YEAR)));
  });

  test('does not count it in cache.ignore(), or for a host in ignoreHosts', async () => {
    const { cache, call, life } = await calling();
    expect(await life(() => cache.ignore(() => call({})))).toEqual(about(YEAR));
    const { after } = await calling({ ignoreHosts: ['127.0.0.1'] });
    expect(await after({ 'cache-control': 'no-store' })).toEqual(about(YEAR));
  });
});

test('the shortest lifetime applies, and the tags do too', async () => {
  const [{ cache, page, lifeOf }, { url }] = [await newSite(), await newService()];
  const get = page(() => Promise.all([900, 300, 600].map((it) => fetched(url(lasting(it))))));
  expect(await lifeOf(get)).toEqual(about(300));
  expect(await get()).toMatchObject({ outcome: 'hit' });
  await cache.invalidate('page');
  expect(await get()).toMatchObject({ outcome: 'stored' });
});

test('a private answer is kept within a partition', async () => {
  const [{ life }, { url }] = [await newSite({ partition: () => 'ann' }), await newService()];
  const render = () => fetched(url({ 'cache-control': 'private, max-age=600' }));
  expect(await life(render)).toEqual(about(600));
});

describe('the text that stands in for a service is not kept', () => {
  const orText = (answer) => answer.catch(() => 'unavailable');

  test('if the connection breaks', async () => {
    const [{ life }, { port }] = [await newSite(), await serve((req) => req.socket.destroy())];
    expect(await life(() => orText(fetched(`http://127.0.0.1:${port}`)))).toMatch(/call failed/);
  });

  test('if the body breaks off', async () => {
    const { port } = await serve((_req, res) => {
      res.writeHead(200, lasting(600)).write('part', () => res.destroy());
    });
    const { life } = await newSite();
    for (const get of [fetched, CLIENTS['node:http']()])
      expect(await life(() => orText(get(`http://127.0.0.1:${port}`)))).toMatch(/^The handler/);
  });

  test('if the page gives up waiting', async () => {
    const asked = signal();
    const [{ life }, { port }] = [await newSite(), await serve(() => asked.fire())];
    const render = () => Promise.race([orText(fetched(`http://127.0.0.1:${port}`)), asked]);
    expect(await life(render)).toMatch(/did not wait for the answer/);
  });
});

test("a page that is made from the application's own API is as fresh as that says", async () => {
  const { app, client, life } = await newSite();
  app.get('/api', (req, res) => res.set(req.query).json(1));
  const api = (query) => fetched(`http://127.0.0.1:${client.port}/api?${query}`);
  // So that only the outer page is a miss.
  await api('cache-control=max-age=600');
  expect(await life(() => api('cache-control=max-age=600'))).toEqual(about(600));
});

test('such a page is not stored if the API gives no lifetime, though the API is cached', async () => {
  const { client, page } = await newSite();
  const api = page(() => 1);
  const outer = page(() => fetched(`http://127.0.0.1:${client.port}/1`));
  const found = [await api(), await outer(), await api()];
  expect(found.map(({ outcome }) => outcome)).toEqual(['stored', 'untracked', 'hit']);
});

test('a fixed ttl is not shortened', async () => {
  const { life } = await newSite({ ttl: 5000, ambient: true });
  const { url } = await newService();
  expect(await life(() => fetched(url({ 'cache-control': 'no-store' })))).toEqual(about(5000));
});
