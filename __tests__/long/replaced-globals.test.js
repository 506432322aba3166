// Processes in which a library has replaced `Promise`, or a test has faked the timers.
const { execFile } = require('node:child_process');
const { promisify } = require('node:util');
const { createCache } = require('tagstamp');
const { afterTest } = require('../support/jest/cleanup');
const { serveScript } = require('../support/fleet');
const { outcomes, serve } = require('../support/http');
const { closedAfterTest, onEachStore } = require('../support/matrix');
const { ownOptions } = require('../support/redis/hooks');
const { lookups, times } = require('../support/sync');

onEachStore(({ makeStore, redis }) => {
  const newCache = (options) =>
    closedAfterTest(createCache({ ttl: 60, store: makeStore(), ...options }));

  test.each([
    ['Bluebird', 'before'],
    ['Bluebird', 'after'],
    ['zone.js', 'before'],
    ['zone.js', 'after'],
  ])('it works with the Promise of %s, set %s it is loaded', async (LIBRARY, WHEN) => {
    const env = { LIBRARY, WHEN, REDIS_URL: redis?.url ?? '', PREFIX: ownOptions().prefix };
    const client = await serveScript('programs/replaced-promise', env);
    for (const adapter of ['express', 'koa', 'wrap']) {
      const paths = times(5, (number) => `/${adapter}/${number}`);
      const read = async (path) => (await client.raw(path)).text;
      const pages = await Promise.all([...paths, ...paths].map(read));
      expect(pages.slice(0, 5)).toEqual(
        paths.map((name) => expect.stringMatching(`${name} \\d+$`)),
      );
      expect(pages.slice(5)).toEqual(pages.slice(0, 5));
      expect((await client.raw(paths[0], {}, { method: 'PUT' })).status).toBe(200);
      expect(await outcomes(client, paths[0])).toEqual(['stored', 'hit']);
    }
  });

  test.each([
    ['modern', {}],
    ['legacy', { legacyFakeTimers: true }],
  ])("it works under Jest's %s fake timers", async (_name, options) => {
    const store = makeStore();
    const cache = newCache({ store, staleWhileRevalidate: 600, waitTimeout: '1h' });
    let [runs, mayEnd] = [0];
    const client = await serve(
      cache.wrap(async (_req, res) => (await mayEnd, res.end(String(++runs)))),
    );
    const read = async () => (await client.raw('/')).text;
    await client.raw('/other', {}, { method: 'HEAD' });

    jest.useFakeTimers(options);
    afterTest(() => jest.useRealTimers());
    mayEnd = lookups(store, 2);
    expect(await Promise.all([read(), read()])).toEqual(['2', '2']);
    await client.raw('/', {}, { method: 'PUT' });
    expect([await read(), await read()]).toEqual(['4', '4']);
    await cache.close();
  });
});

test('fake timers that were there when the library was loaded end with their test', async () => {
  const script = `
    const { mock } = require('node:test');
    mock.timers.enable();
    const { createCache } = require('tagstamp');
    mock.timers.reset();
    const cache = createCache({ staleWhileRevalidate: 600 });
    const headers = { 'Cache-Control': 'max-age=1', Age: '5' };
    const server = http.createServer(cache.wrap((req, res) => res.writeHead(200, headers).end()));
    let stores = 0;
    cache.on('store', () => ++stores === 2 && process.stdout.write('refreshed', () => process.exit()));
    server.listen(0, '127.0.0.1', async () => {
      for (const _ of [1, 2]) await fetch('http://127.0.0.1:' + server.address().port);
    });`;
  const options = { cwd: __dirname, timeout: 20_000 };
  const { stdout } = await promisify(execFile)(process.execPath, ['-e', script], options);
  expect(stdout).toContain('refreshed');
});
