const { AsyncLocalStorage } = require('node:async_hooks');
const { Readable } = require('node:stream');
const { setImmediate: tick } = require('node:timers/promises');
const Koa = require('koa');
const { createCache } = require('tagstamp');
const { onEachAdapter } = require('../../support/adapters');
const { outcome, outcomes, serve } = require('../../support/http');
const { closedAfterTest } = require('../../support/matrix');
const { barrier, next, record, signal, times, until } = require('../../support/sync');

const OPTIONS = { ttl: 60, ambient: true };
const ownTags = ({ tags }) => tags.filter((tag) => !/^(path|route)/.test(tag));

async function* chunksOf(cache) {
  for (const tag of ['first', 'second', 'third']) {
    await tick();
    yield Buffer.alloc(200_000);
    cache.dependsOn(tag);
  }
}

onEachAdapter(({ site }) => {
  test('it tags the response of its own request', async () => {
    const allHaveBegun = barrier(10);
    const { cache, client } = await site(OPTIONS, async (req, _res, { cache }) => {
      await allHaveBegun();
      cache.dependsOn(`item${req.url}`);
      return { body: req.url };
    });
    const stored = record(cache, 'store');
    await Promise.all(times(10, (id) => client.raw(`/${id}`)));
    await until(() => stored.length === 10);
    expect(stored.map(ownTags)).toEqual(stored.map(({ url }) => [`item${url}`]));

    await cache.invalidate('item/1');
    expect([outcome(await client.raw('/1')), outcome(await client.raw('/2'))]).toEqual([
      'stored',
      'hit',
    ]);
  });

  test('it works while a stream is read, and in a listener of the request', async () => {
    const { cache, client } = await site(OPTIONS, async (req, _res, { cache }) => {
      await new Promise((resolve) => req.on('end', () => resolve(cache.dependsOn('end'))).resume());
      return { body: Readable.from(chunksOf(cache)) };
    });
    const [stored] = await Promise.all([next(cache, 'store'), client.raw('/')]);
    expect(ownTags(stored)).toEqual(['end', 'first', 'second', 'third']);
  });

  test('it does nothing after the response, or outside a request', async () => {
    const [sent, called] = [signal(), signal()];
    const { cache, client } = await site(OPTIONS, (_req, _res, { cache }) => {
      void sent.then(() => called.fire(cache.dependsOn('late')));
      return { body: 'page' };
    });
    await client.raw('/').then(sent.fire);
    await called;
    cache.dependsOn('outside');
    await cache.invalidate(['late', 'outside']);
    expect(outcome(await client.raw('/'))).toBe('hit');
  });

  test('a wrong tag throws, and keeps the response from being stored', async () => {
    const { client } = await site(OPTIONS, (_req, _res, { cache }) => {
      expect(() => cache.dependsOn(undefined)).toThrow('cache.dependsOn(): undefined is not a tag');
      return { body: 'page' };
    });
    expect(await outcomes(client, '/')).toEqual(['skip', 'skip']);
  });
});

test('it works while Koa reads a web stream', async () => {
  const cache = closedAfterTest(createCache(OPTIONS));
  const app = new Koa()
    .use(cache.koa())
    .use((ctx) => (ctx.body = ReadableStream.from(chunksOf(cache))));
  const client = await serve(app.callback());
  const [stored] = await Promise.all([next(cache, 'store'), client.raw('/')]);
  expect(ownTags(stored)).toEqual(['first', 'second', 'third']);
});

test('without ambient it throws, and no async context is used', async () => {
  const run = jest.spyOn(AsyncLocalStorage.prototype, 'run');
  const cache = closedAfterTest(createCache({ ttl: 60 }));
  expect(await outcomes(await serve(cache.wrap((_req, res) => res.end())), '/')).toEqual([
    'stored',
    'hit',
  ]);
  expect(run).not.toHaveBeenCalled();
  expect(() => cache.dependsOn('a')).toThrow('createCache({ ambient: true })');
});

test.each([
  [{ ambient: 1 }, 'ambient is 1'],
  [{ sources: {} }, 'sources is an object. It must be a list'],
  [{ sources: [{}] }, 'sources[0] is an object. It must be what postgres()'],
  [{ ambient: false, sources: [{ kind: 'any', start() {} }] }, 'since sources needs it'],
])('%j is refused', (options, message) => expect(() => createCache(options)).toThrow(message));
