const { randomUUID } = require('node:crypto');
const { Readable } = require('node:stream');
const { format } = require('node:util');
const zlib = require('node:zlib');
const compression = require('compression');
const debug = require('debug');
const Koa = require('koa');
const koaCompress = require('koa-compress');
const { createCache } = require('tagstamp');
const { onEachAdapter } = require('../../support/adapters');
const { compared, comparisons } = require('../../support/comparisons');
const { thrownBy } = require('../../support/errors');
const { decoded, outcome, outcomes, serve } = require('../../support/http');
const { afterTest } = require('../../support/jest/cleanup');
const { closedAfterTest, inMemory, onEachStack } = require('../../support/matrix');
const { onEachStore, onRedis } = require('../../support/matrix');
const { ownOptions } = require('../../support/redis/hooks');
const { next, record, signal, times } = require('../../support/sync');

const VERIFY = { ttl: '1h', verify: 1 };
const TEXT = { 'Content-Type': 'text/plain' };
const LONG = 'A page that is long enough to compress. '.repeat(50);

/** Serves `page(req, run)` as text, with plain Node. `run` counts from 1. */
async function plainSite(options, page) {
  const cache = closedAfterTest(createCache({ ...VERIFY, ...options }));
  let runs = 0;
  const client = await serve(cache.wrap(async (req, res) => res.end(await page(req, ++runs))));
  return { cache, client, runs: () => runs };
}

onEachAdapter(({ site }) => {
  test('a wrong body, status or header is reported, and its entry is removed', async () => {
    const before = { status: 200, headers: TEXT, body: 'old' };
    const after = {
      '/body': { body: 'new' },
      '/cookie': { headers: { ...TEXT, 'Set-Cookie': 'flash=1' } },
      '/header': { headers: { ...TEXT, 'X-Stock': 'none' } },
      '/status': { status: 404, body: 'gone' },
    };
    const paths = Object.keys(after);
    let changes = {};
    const { cache, client } = await site(
      { ...VERIFY, strategies: { page: { route: '/:name' } } },
      (req) => ({ ...before, ...changes[req.url] }),
    );
    const mismatches = record(cache, 'mismatch');
    for (const path of paths) await client.raw(path);

    // The data changes, and nobody invalidates.
    changes = after;
    for (const path of paths) expect((await client.raw(path)).text).toBe('old');
    expect(await compared(cache, 4)).toEqual({ mismatch: 4 });
    const event = (url, difference, headerNames, rendered) => ({
      ...{ method: 'GET', url, strategy: 'page', difference, headerNames },
      ...{ storedBody: Buffer.from('old'), renderedBody: Buffer.from(rendered) },
    });
    expect(mismatches.sort((a, b) => a.url.localeCompare(b.url))).toEqual([
      event('/body', 'body', [], 'new'),
      event('/cookie', 'headers', ['set-cookie'], 'old'),
      event('/header', 'headers', ['x-stock'], 'old'),
      event('/status', 'status', [], 'gone'),
    ]);
    for (const path of paths) expect(outcome(await client.raw(path))).not.toBe('hit');
  });

  test('a right entry stays, whatever the kind of hit, and checks are not requests', async () => {
    const { cache, client, runs } = await site(
      { ...VERIFY, compress: true, cacheControl: 'max-age=5' },
      (req, _res, { run }) => ({
        headers: { ...TEXT, Date: new Date(Date.now() - run * 1000).toUTCString() },
        body: req.url === '/stream' ? Readable.from([LONG.slice(0, run), LONG.slice(run)]) : LONG,
      }),
      (_req, res) => res.setHeader('X-Visit', randomUUID()),
    );
    const stored = next(cache, 'store');
    await client.raw('/');
    await stored;
    const { etag } = (await client.raw('/')).headers;
    await client.raw('/stream');
    let checks = 1;
    await compared(cache, checks);

    for (const [status, ...request] of [
      [200, '/', { 'Accept-Encoding': 'gzip' }],
      [200, '/', {}, { method: 'HEAD' }],
      [304, '/', { 'If-None-Match': etag }],
      [206, '/', { Range: 'bytes=0-9', 'Accept-Encoding': 'gzip' }],
      [200, '/stream'],
    ]) {
      const res = await client.raw(...request);
      expect([res.status, outcome(res)]).toEqual([status, 'hit']);
      expect(await compared(cache, ++checks)).toEqual({ match: checks });
    }
    expect(runs()).toBe(8);
    expect(cache.stats()).toEqual({ hits: 6, misses: 2, bypasses: 0, errors: 0 });
  });

  test('a check is the same request: its partition, cookies and variant', async () => {
    const seen = [];
    const policy = {
      partition: (req) => req.headers.cookie,
      variant: (req) => req.headers['x-device'],
    };
    const { cache, client } = await site({ ...VERIFY, ...policy }, ({ url, headers }) => {
      seen.push(`${url} ${headers.cookie} ${headers['x-device']} ${headers['x-theme']}`);
      return { body: seen.at(-1) };
    });
    const visitors = [
      { Cookie: 'id=ann', 'X-Device': 'phone', 'X-Theme': 'dark' },
      { Cookie: 'id=ann', 'X-Device': 'phone', 'X-Theme': 'light' },
      { Cookie: 'id=ann', 'X-Device': 'desk', 'X-Theme': 'dark' },
      { Cookie: 'id=bob', 'X-Device': 'phone', 'X-Theme': 'dark' },
    ];
    for (const headers of visitors) await client.raw('/?page=2', headers);
    for (const headers of visitors) await client.raw('/?page=2', headers);
    expect(await compared(cache, 4)).toEqual({ match: 4 });
    expect(seen.slice(4).sort()).toEqual(seen.slice(0, 4).sort());
  });

  test('a check that fails tells nothing, and the entry stays', async () => {
    const { cache, client } = await site(VERIFY, (_req, _res, { run }) => {
      if (run === 2) throw new Error('The database is down.');
      return { status: run === 3 ? 503 : 200, body: run === 3 ? 'busy' : 'page' };
    });
    await client.raw('/');
    for (const checks of [1, 2, 3]) {
      expect(outcome(await client.raw('/'))).toBe('hit');
      await compared(cache, checks);
    }
    expect(comparisons(cache)).toEqual({ inconclusive: 2, match: 1 });
  });
});

onEachStack(({ start }) => {
  test.each([
    ['is found wrong', {}, { mismatch: 1 }],
    ['is right with `variant`', { variant: (req) => req.currency }, { match: 1 }],
  ])("a page that uses earlier middleware's result %s", async (_name, policy, expected) => {
    const { cache, client } = await start({ ...VERIFY, ...policy }, (app, cache) => {
      app.use((req, _res, next) => {
        req.currency = req.get('X-Country') === 'CH' ? 'CHF' : 'EUR';
        next();
      });
      app.use(cache.express(), (req, res) => res.send(req.currency));
    });
    await client.raw('/', { 'X-Country': 'DE' });
    await client.raw('/', { 'X-Country': 'CH' });
    if (policy.variant) await client.raw('/', { 'X-Country': 'CH' });
    expect(await compared(cache, 1)).toEqual(expected);
  });

  test.each(['before', 'after'])('`compression` %s the cache raises no alarm', async (place) => {
    let runs = 0;
    const { cache, client } = await start(VERIFY, (app, cache) => {
      const stack = [compression(), cache.express()];
      app.use(place === 'before' ? stack : stack.reverse(), (_req, res) => {
        // Each rendering flushes elsewhere, and so compresses to other bytes.
        const cut = 100 * ++runs;
        res.type('text').set('X-Request-Id', randomUUID()).write(LONG.slice(0, cut));
        res.flush();
        res.end(LONG.slice(cut));
      });
    });
    for (const [index, coding] of ['gzip', 'br', 'identity'].entries()) {
      const headers = { 'Accept-Encoding': coding };
      await client.raw(`/${coding}`, headers);
      expect(decoded(await client.raw(`/${coding}`, headers))).toBe(LONG);
      expect(await compared(cache, index + 1)).toEqual({ match: index + 1 });
    }
  });

  test('behind two middlewares, a hit is compared once', async () => {
    const { cache, client } = await start(VERIFY, (app, cache) => {
      app.use(cache.express()).get('/', cache.express(), (_req, res) => res.send('page'));
    });
    expect(await outcomes(client, '/')).toEqual(['stored', 'hit']);
    expect(await compared(cache, 1)).toEqual({ match: 1 });
  });
}, inMemory);

test.each(['before', 'after'])('`koa-compress` %s the cache raises no alarm', async (place) => {
  const cache = closedAfterTest(createCache(VERIFY));
  const stack = [koaCompress(), cache.koa()];
  const app = new Koa();
  for (const middleware of place === 'before' ? stack : stack.reverse()) app.use(middleware);
  const client = await serve(app.use((ctx) => void (ctx.body = { text: LONG })).callback());
  expect(await outcomes(client, '/', { 'Accept-Encoding': 'gzip' })).toEqual(['stored', 'hit']);
  expect(await compared(cache, 1)).toEqual({ match: 1 });
});

onEachStore(({ makeStore }) => {
  const TAGGED = { tags: ['price'], staleWhileRevalidate: '1h' };

  test.each([
    ['a hard invalidation', (cache) => cache.invalidate('price')],
    ['a soft invalidation', (cache) => cache.invalidate('price', { soft: true })],
    ['clear()', (cache) => cache.clear()],
  ])('%s during the check raises no alarm', async (_name, invalidate) => {
    const { cache, client } = await plainSite({ ...TAGGED, store: makeStore() }, async (_, run) => {
      if (run === 2) await invalidate(cache);
      return String(run);
    });
    const mismatches = record(cache, 'mismatch');
    await outcomes(client, '/');
    expect(await compared(cache, 1)).toEqual({ inconclusive: 1 });
    expect(mismatches).toEqual([]);
  });

  test('nor does one that follows its commit only after the check', async () => {
    const store = makeStore();
    const { cache, client } = await plainSite({ ...TAGGED, store }, (_req, run) => String(run));
    const mismatches = record(cache, 'mismatch');
    const remove = store.remove.bind(store);
    store.remove = (...args) => cache.invalidate('price').then(() => remove(...args));
    await outcomes(client, '/');
    expect(await compared(cache, 1)).toEqual({ inconclusive: 1 });
    expect(mismatches).toEqual([]);
  });

  test('an invalidation of another tag excuses nothing', async () => {
    const { cache, client } = await plainSite({ ...TAGGED, store: makeStore() }, async (_, run) => {
      if (run === 2) await cache.invalidate('prices');
      return String(run);
    });
    await outcomes(client, '/');
    expect(await compared(cache, 1)).toEqual({ mismatch: 1 });
  });

  test('an entry that has outlived the trimming of the tag log is still found wrong', async () => {
    let price = '24';
    const { cache, client } = await plainSite({ store: makeStore({ maxTags: 2 }) }, () => price);
    await client.raw('/');
    for (const count of [1, 2, 3, 4]) {
      await cache.invalidate(`other:${count}`);
      await client.raw('/');
      await compared(cache, count);
    }
    price = '19';
    expect(outcome(await client.raw('/'))).toBe('hit');
    expect(await compared(cache, 5)).toEqual({ match: 4, mismatch: 1 });
  });

  test('close() drops a comparison that is under way, without an error', async () => {
    const store = makeStore();
    const { cache, client } = await plainSite({ store }, (_req, run) => String(run));
    const events = [record(cache, 'error'), record(cache, 'mismatch')];
    const remove = store.remove.bind(store);
    store.remove = async (...args) => {
      await remove(...args);
      await cache.close();
    };
    await outcomes(client, '/');
    expect(await compared(cache, 1)).toEqual({ inconclusive: 1 });
    expect(events).toEqual([[], []]);
  });
});

onRedis(({ makeStore }) => {
  test('a wrong entry leaves the local copies of other processes', async () => {
    const shared = ownOptions();
    let price = '24';
    const checker = await plainSite({ store: makeStore(shared) }, () => price);
    const other = await plainSite({ store: makeStore(shared), verify: 0 }, () => price);
    const HOST = { Host: 'shop.example' };
    expect(await outcomes(other.client, '/', HOST, 3)).toEqual(['stored', 'hit', 'hit']);

    price = '19';
    await checker.client.raw('/', HOST);
    expect(await compared(checker.cache, 1)).toEqual({ mismatch: 1 });
    expect((await other.client.raw('/', HOST)).text).toBe('19');
  });

  test("another process's invalidation during the check raises no alarm", async () => {
    const shared = ownOptions();
    const writer = createCache({ store: makeStore(shared) });
    const options = { store: makeStore(shared), tags: ['price'] };
    const { cache, client } = await plainSite(options, async (_req, run) => {
      if (run === 2) await writer.invalidate('price');
      return String(run);
    });
    await outcomes(client, '/');
    expect(await compared(cache, 1)).toEqual({ inconclusive: 1 });
  });
});

describe('checks', () => {
  test('run four at a time, one for each entry, and no client waits for them', async () => {
    const paths = times(6, (index) => `/${index}`);
    const [checking, release] = [[], signal()];
    const { cache, client } = await plainSite({}, async (req, run) => {
      if (run <= paths.length) return 'page';
      checking.push(req.url);
      await release;
      return 'page';
    });
    for (const path of paths) await client.raw(path);
    for (const path of paths) expect(await outcomes(client, path)).toEqual(['hit', 'hit']);
    expect(checking).toEqual(paths.slice(0, 4));

    release.fire();
    await compared(cache, 4);
    await client.raw('/5');
    expect(await compared(cache, 5)).toEqual({ match: 5 });
  });

  test('begin after the hits of their turn have been sent', async () => {
    const hitsAtCheck = signal();
    const { cache, client } = await plainSite({}, (_req, run) => {
      if (run === 2) hitsAtCheck.fire(cache.stats().hits);
      return 'page';
    });
    await client.raw('/', { Host: 'shop.example' });
    client.connect().socket.write('GET / HTTP/1.1\r\nHost: shop.example\r\n\r\n'.repeat(3));
    expect(await hitsAtCheck).toBe(3);
  });

  test('are made for the given share of hits', async () => {
    const { cache, client, runs } = await plainSite({ verify: 0.25 }, () => 'page');
    const random = jest.spyOn(Math, 'random').mockReturnValue(0.25);
    await outcomes(client, '/', {}, 3);
    random.mockReturnValue(0.24);
    await client.raw('/');
    random.mockRestore();
    expect(await compared(cache, 1)).toEqual({ match: 1 });
    expect(runs()).toBe(2);
  });

  test('are disconnected by close(), and no more begin', async () => {
    const [started, disconnected] = [signal(), signal()];
    const { cache, client, runs } = await plainSite({}, (req, run) => {
      if (run !== 2) return 'page';
      req.socket.once('close', disconnected.fire);
      started.fire();
      return new Promise(() => {});
    });
    await outcomes(client, '/');
    await started;
    await cache.close();
    await disconnected;
    expect(await outcomes(client, '/', {}, 3)).toEqual(['stored', 'hit', 'hit']);
    expect(runs()).toBe(3);
  });

  test('report a listener that throws, and do not end the process', async () => {
    const { cache, client } = await plainSite({}, (_req, run) => {
      if (run > 1) throw new Error('The database is down.');
      return 'page';
    });
    const failed = next(cache, 'error');
    await outcomes(client, '/');
    expect(await failed).toMatchObject({
      code: 'TAGSTAMP_HANDLER_FAILED',
      cause: { message: 'The database is down.' },
    });
    expect(await compared(cache, 1)).toEqual({ inconclusive: 1 });
  });
});

test('the event has both bodies decompressed, and the log and the metrics have neither', async () => {
  const log = jest.spyOn(debug, 'log').mockImplementation(() => {});
  const enabled = debug.disable();
  afterTest(() => debug.enable(enabled));
  debug.enable('tagstamp');

  const cache = closedAfterTest(createCache(VERIFY));
  let runs = 0;
  const client = await serve(
    cache.wrap((_req, res) => {
      res.setHeader('Content-Encoding', 'gzip').end(zlib.gzipSync(`s3cret ${++runs}`));
    }),
  );
  const mismatch = next(cache, 'mismatch');
  await outcomes(client, '/?key=s3cret', { 'Accept-Encoding': 'gzip' });
  const { storedBody, renderedBody } = await mismatch;
  expect([String(storedBody), String(renderedBody)]).toEqual(['s3cret 1', 's3cret 2']);

  await compared(cache, 1);
  const told = log.mock.calls.map((args) => format(...args)).join('\n') + cache.metrics();
  expect(told).toContain('GET "/?…": mismatch (body), by no strategy');
  expect(told).toContain('comparisons_total{mode="verify",strategy="",result="mismatch"} 1\n');
  expect(told).not.toContain('s3cret');
});

test.each([true, '1%', -0.1, 5, NaN, null])('createCache refuses verify: %p', (verify) => {
  expect(thrownBy(() => createCache({ verify }))).toMatchObject({
    code: 'TAGSTAMP_INVALID_OPTION',
    message: expect.stringMatching(/^verify is .* a number from 0 to 1, such as 0\.01/),
  });
});
