const { setImmediate: tick, setTimeout: sleep } = require('node:timers/promises');
const { createCache, memoryStore } = require('tagstamp');
const { redisStore } = require('tagstamp/redis');
const { closedAfterTest, onEachStore, onRedis } = require('../support/matrix');
const { ownOptions } = require('../support/redis/hooks');
const { relayTo } = require('../support/redis/relay');
const { runSnippet, snippetsIn } = require('../support/snippets');
const { record, signal, times, until } = require('../support/sync');

const cacheWith = (options) => closedAfterTest(createCache({ ttl: '1h', ...options }));

/** A function that gives how often it has run. */
function counter() {
  let runs = 0;
  return () => ++runs;
}

onEachStore(({ makeStore }) => {
  const newCache = (options) => cacheWith({ store: makeStore(), ...options });

  test('a result is kept by name and arguments', async () => {
    const [cache, count] = [newCache(), counter()];
    const [first, second] = ['first', 'second'].map((name) => cache.memo(name, count));
    const results = [await first(1), await first('1'), await second(1), await first(1, undefined)];
    expect([...results, await first(1), await second(1)]).toEqual([1, 2, 3, 4, 1, 3]);
  });

  test.each([
    ['its name', (cache) => cache.invalidate('memo:price'), [3, 4]],
    ['a tag made of its arguments', (cache) => cache.invalidate('product:1'), [3, 2]],
    ['a tag from dependsOn', (cache) => cache.invalidate('row:2'), [1, 3]],
    ['a soft invalidation', (cache) => cache.invalidate('product:2', { soft: true }), [1, 3]],
    ['clear()', (cache) => cache.clear(), [3, 4]],
  ])('it is dropped by %s', async (_what, invalidate, expected) => {
    const [cache, count] = [newCache(), counter()];
    const price = cache.memo('price', (id) => (cache.dependsOn(`row:${id}`), count()), {
      tags: (id) => `product:${id}`,
    });
    const both = async () => [await price(1), await price(2)];
    await both();
    await invalidate(cache);
    expect(await both()).toEqual(expected);
  });

  test('it ends with its ttl, and so does a memo that has used it', async () => {
    const cache = newCache();
    const inner = cache.memo('inner', counter(), { ttl: '200ms' });
    const outer = cache.memo('outer', () => inner());
    await inner();
    const first = await outer();
    await sleep(250);
    expect(await outer()).toBe(first + 1);
  });

  test.each(['hit', 'miss'])("a memo takes on another's tags on a %s", async (kind) => {
    const cache = newCache();
    const inner = cache.memo('inner', counter(), { tags: 'a' });
    const count = counter();
    const outer = cache.memo('outer', async () => [count(), await inner()]);
    if (kind === 'hit') await inner();
    const before = [await outer(), await outer()];
    await cache.invalidate('a');
    expect([...before, await outer()]).toEqual([
      [1, 1],
      [1, 1],
      [2, 2],
    ]);
  });

  test('simultaneous calls run the function once, and each gets its own copy', async () => {
    const [shared, count] = [{ list: [Buffer.from('a')] }, counter()];
    const load = newCache().memo('load', () => tick().then(() => (count(), shared)));
    const results = await Promise.all(times(10, () => load()));
    results[0].list[0].fill('b');
    results[1].list.pop();
    expect([results[2], await load(), shared]).toEqual(
      times(3, () => ({ list: [Buffer.from('a')] })),
    );
    expect(count()).toBe(2);
  });

  test('a call after an invalidation gets nothing that was begun before it', async () => {
    const [cache, begun, done] = [newCache(), signal(), signal()];
    let value = 'old';
    const load = cache.memo('load', async () => {
      const read = value;
      begun.fire();
      await done;
      cache.dependsOn('value');
      return read;
    });
    const early = load();
    await begun;
    value = 'new';
    await cache.invalidate('value');
    const late = load();
    await sleep(20).then(done.fire);
    expect([await early, await late, await load()]).toEqual(['old', 'new', 'new']);
  });

  test('a rejection reaches only its own caller, and is not stored', async () => {
    const count = counter();
    const load = newCache().memo('load', async () => {
      const run = await tick().then(count);
      if (run === 1) throw new Error('Down.');
      return run;
    });
    const settled = await Promise.allSettled(times(4, () => load()));
    expect(settled.map(({ value, reason }) => value ?? reason.message)).toEqual(['Down.', 2, 3, 4]);
  });

  test("takes Fastify's query, which inherits from an empty object", async () => {
    const load = newCache().memo('load', counter());
    const query = () => Object.assign(Object.create(Object.create(null)), { id: '1' });
    expect([await load(query()), await load(query())]).toEqual([1, 1]);
  });

  test('arguments count as they were at the call', async () => {
    const load = newCache().memo('load', ({ id }) => id);
    const query = { id: 1 };
    const first = load(query);
    query.id = 2;
    expect([await first, await load({ id: 1 })]).toEqual([1, 1]);
  });

  test('versions do not share results', async () => {
    const [store, count] = [makeStore(), counter()];
    const load = (version) => newCache({ store, version }).memo('load', count)();
    expect([await load('a'), await load('b')]).toEqual([1, 2]);
    await until(async () => (await load('a')) === 1);
  });

  test('under lag, a result from just after an invalidation is not kept', async () => {
    const cache = newCache({ lag: '1h' });
    const load = cache.memo('load', counter(), { tags: 'a' });
    await cache.invalidate('a');
    expect([await load(), await load()]).toEqual([1, 2]);
  });
});

onRedis(({ redis }) => {
  test('processes run the function once between them', async () => {
    const [options, count] = [ownOptions(), counter()];
    const load = () => {
      const cache = cacheWith({ store: redisStore(redis.url, options) });
      return cache.memo('load', () => sleep(100).then(count))();
    };
    expect(await Promise.all(times(3, load))).toEqual([1, 1, 1]);
  });

  test('while Redis is down, the function answers', async () => {
    const relay = await relayTo(redis);
    const cache = cacheWith({
      store: redisStore(relay.url, { ...ownOptions(), timeout: '200ms' }),
    });
    const [errors, load] = [record(cache, 'error'), cache.memo('load', counter())];
    relay.cut();
    expect([await load(), await load()]).toEqual([1, 2]);
    expect(errors[0].code).toMatch(/^TAGSTAMP_STORE_/);
  });
});

describe('what cannot be stored is computed for each call, and reported once', () => {
  class Money {}
  const circular = { rows: [] };
  circular.rows.push(circular);

  test.each([
    [[{ price: new Money() }], '[0].price is an instance of Money'],
    [{ then: undefined, save() {} }, '.save is a function'],
    [circular, '.rows[0] is a circular reference'],
    [{ where: { [Symbol('gt')]: 5 } }, '.where is an object with a symbol'],
    [Object.create(Object.assign(Object.create(null), { id: 1 })), ' is an instance of'],
    [Object.assign([], { total: 1 }), ' is a list with holes or named properties'],
    [new (class Rows extends Array {})(), ' is an instance of Rows'],
    [new Uint8Array(1), ' is an instance of Uint8Array'],
  ])('%p', async (value, problem) => {
    const cache = cacheWith();
    const errors = record(cache, 'error');
    const [takes, gives] = [cache.memo('takes', counter()), cache.memo('gives', () => value)];
    expect([await takes(value), await takes(value)]).toEqual([1, 2]);
    for (const result of [await gives(), await gives()]) expect(result).toBe(value);
    expect(errors).toMatchObject([
      { code: 'TAGSTAMP_MEMO_REFUSED', message: expect.stringContaining(`arguments[0]${problem}`) },
      { code: 'TAGSTAMP_MEMO_REFUSED', message: expect.stringContaining(`result${problem}`) },
    ]);
  });

  test('a result beyond maxBodyBytes', async () => {
    const [cache, count] = [cacheWith({ maxBodyBytes: 10 }), counter()];
    const errors = record(cache, 'error');
    const load = cache.memo('load', () => `a long text ${count()}`);
    expect([await load(), await load()]).toEqual(['a long text 1', 'a long text 2']);
    expect(errors).toMatchObject([{ message: expect.stringContaining('Raise maxBodyBytes') }]);
  });
});

test('in a dry run, the function runs for each call', async () => {
  const load = cacheWith({ dryRun: true }).memo('load', counter());
  expect([await load(), await load()]).toEqual([1, 2]);
});

test('a full store takes a result at its second miss', async () => {
  const load = cacheWith({ store: memoryStore({ maxBytes: 20_000 }) }).memo('load', counter());
  for (let id = 0; id < 100; id++) await load(id);
  expect([await load('new'), await load('new'), await load('new')]).toEqual([101, 102, 102]);
});

test.each([
  [[counter()], 'It takes a name and a function'],
  [['load', counter(), { tag: 'a' }], "has no option 'tag'"],
  [['load', counter(), { ttl: 'soon' }], "cache.memo('load'): ttl"],
  [['load', counter(), { ttl: 1, tags: [1] }], '1 is not a tag'],
  [['load', counter()], 'since the cache has no ttl'],
])('a mistake is named: %#', (args, message) => {
  expect(() => createCache().memo(...args)).toThrow(message);
});

test('a tag that is none rejects the call', async () => {
  const load = cacheWith().memo('load', counter(), { tags: (id) => id });
  await expect(load(1)).rejects.toMatchObject({ code: 'TAGSTAMP_INVALID_TAG' });
  expect(await load('a')).toBe(1);
});

test("the manual's example runs its function twice", async () => {
  const products = { get: jest.fn(() => ({ price: 1 })) };
  await runSnippet(snippetsIn('docs/memos.md')[0], { createCache: cacheWith, products });
  expect(products.get.mock.calls).toEqual([[42], [42]]);
});
