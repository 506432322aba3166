// What the store keeps in Redis, and what happens where that is lost or damaged.
const { nextStamp } = require('tagstamp');
const { redisStore } = require('tagstamp/redis');
const { keyOf, put, textAt } = require('../../support/entries');
const { closedAfterTest } = require('../../support/matrix');
const { describeRedis, useRedis } = require('../../support/redis/hooks');

const A = keyOf('a', { language: 'en' });
const LOG = 'tagstamp:tag-log';

describeRedis('in Redis', () => {
  const redis = useRedis();
  const open = (options) =>
    closedAfterTest(redisStore(redis.url, { timeout: '30s', localBytes: 0, ...options }));
  const entryKeys = () => redis.admin.keys('tagstamp:entry:*');
  beforeEach(() => redis.admin.flushall());

  test('every key but the log has an expiry', async () => {
    const store = open();
    await put(store, A, { ttl: 60_000, vary: ['language'] });
    await put(store, keyOf('b'), { ttl: 60_000 });
    await store.leases.claim('c', { epoch: 1, stamp: 1 }, 0);
    const keys = (await redis.admin.keys('*')).filter((key) => key !== LOG);
    expect(keys).toHaveLength(5);
    for (const key of keys) {
      const left = await redis.admin.pttl(key);
      expect(left).toBeGreaterThan(0);
      expect(left).toBeLessThanOrEqual(60_000);
    }
  });

  test.each([0, 1, 2, 3])(
    'the loss of key %i of 4 does not bring an old entry back',
    async (lost) => {
      const store = open();
      await put(store, A, { tags: ['x'], vary: ['language'] });
      await store.invalidate(['x']);
      const keys = (await redis.admin.keys('*')).sort();
      expect(keys).toHaveLength(4);
      await redis.admin.del(keys[lost]);
      expect(await textAt(store, A)).toBeUndefined();

      await put(store, A, { tags: ['x'], vary: ['language'] });
      expect(await textAt(store, A)).toBe('page');
    },
  );

  test('invalidate() and clear() send the same commands for 1 entry as for 500', async () => {
    const store = open();
    async function commandsWith(entries) {
      const keys = Array.from({ length: entries }, (_item, index) => keyOf(`page ${index}`));
      await Promise.all(keys.map((key) => put(store, key, { tags: ['x'] })));
      await redis.admin.config('RESETSTAT');
      await store.invalidate(['x']);
      await store.clear();
      return (await redis.admin.info('commandstats')).match(/\w+:calls=\d+/g).sort();
    }
    // The first use of a script sends its source.
    await commandsWith(1);
    expect(await commandsWith(500)).toEqual(await commandsWith(1));
    expect(await entryKeys()).toHaveLength(500);
  });

  test('the log holds maxTags tags and its own four members', async () => {
    const store = open({ maxTags: 2 });
    for (const tag of ['a', 'b', 'clock', 'd']) await store.invalidate([tag]);
    expect((await redis.admin.zrange(LOG, '0', '-1')).sort()).toEqual([
      'clock',
      expect.stringMatching(/^epoch:\w{40}:\w{40}$/),
      'floor',
      'start',
      'tag:clock',
      'tag:d',
    ]);
  });

  test.each(['4000000000.017', '4000000000.999'])(
    "a log at %s, ahead of the server's time, moves on as nextStamp does",
    async (stamp) => {
      const asNumber = (text) => Number(text.replace('.', ''));
      const store = open();
      await store.clear();
      await redis.admin.zadd(LOG, -asNumber(stamp), 'clock');
      await store.invalidate(['x']);
      expect((await store.lookup(A)).checksum.stamp).toBe(asNumber(nextStamp(stamp)));
    },
  );

  test('two connections never get the same stamp', async () => {
    const stores = [open(), open()];
    const tags = Array.from({ length: 1000 }, (_item, index) => `t${index}`);
    await Promise.all(tags.map((tag, index) => stores[index % 2].invalidate([tag])));
    const stamps = await Promise.all(tags.map((tag) => redis.admin.zscore(LOG, `tag:${tag}`)));
    expect(new Set(stamps.map(Number)).size).toBe(1000);
  });

  test("clear() leaves another prefix, and the application's own keys", async () => {
    const [store, other] = [open(), open({ prefix: 'other:' })];
    await Promise.all([put(store, A), put(other, A), redis.admin.set('tagstamp:mine', 'kept')]);
    await store.clear();
    expect([await textAt(store, A), await textAt(other, A)]).toEqual([undefined, 'page']);
    expect(await redis.admin.get('tagstamp:mine')).toBe('kept');
  });

  /** A value in format 1, as docs/redis-format.md describes it. */
  function format1(json, body = '') {
    const preamble = Buffer.from([1, 0, 0, 0, 0, 0, 0, 0, 0]);
    preamble.writeUInt32BE(Buffer.byteLength(json), 1);
    preamble.writeUInt32BE(body.length, 5);
    return Buffer.concat([preamble, Buffer.from(json + body)]);
  }

  test('an entry and a log in format 1 are read', async () => {
    const [, run] = /run_id:(\w+)/.exec(await redis.admin.info('server'));
    const [, replication] = /master_replid:(\w+)/.exec(await redis.admin.info('replication'));
    const own = [-7, `epoch:${run}:${replication}`, -5002, 'clock', -5000, 'floor', -5000, 'start'];
    await redis.admin.zadd(LOG, ...own, 5001, 'tag:x');
    const json =
      '{"status":200,"headers":[["add","ETag",["\\"1\\""]]],"vary":[],"isPublic":false,"tags":["x"],' +
      '"checksum":{"epoch":7,"stamp":5001},"bornAt":0,"expiresAt":8000000000000,' +
      '"keptUntil":9000000000000,"staleWhileRevalidate":0,"staleIfError":5,"codings":[["br",2],["gzip",1]]}';
    const key = 'tagstamp:entry:_-mq6qKi1QSBdN8LgFme8Bl-wCTEsFG8mGDP9Y73-fM';
    await redis.admin.set(key, format1(json, 'pagebrg'));

    const store = open();
    expect((await store.lookup(A)).entry).toEqual({
      ...JSON.parse(json),
      body: Buffer.from('page'),
      codings: { br: Buffer.from('br'), gzip: Buffer.from('g') },
    });
    await redis.admin.zadd(LOG, 5002, 'soft:x');
    expect((await store.lookup(A)).softenedAt).toBe(6000);
    await redis.admin.zadd(LOG, 5002, 'tag:x');
    expect(await textAt(store, A)).toBeUndefined();
  });

  const replacing = (old, text) => (key, bytes) =>
    redis.admin.set(key, format1(String(bytes.subarray(9, -4)).replace(old, text), 'page'));

  test.each([
    ['is a string', () => redis.admin.set(LOG, 'text')],
    ['has lost its floor', () => redis.admin.zrem(LOG, 'floor')],
    ['is put back from a dump', (dump) => redis.admin.restore(LOG, 0, dump, 'REPLACE')],
  ])('a log that %s is made anew', async (_name, damage) => {
    const store = open();
    await put(store, A, { tags: ['x'] });
    const dump = await redis.admin.dumpBuffer(LOG);
    await store.invalidate(['x']);
    await damage(dump);
    expect(await textAt(store, A)).toBeUndefined();
    await put(store, A, { tags: ['x'] });
    expect(await textAt(store, A)).toBe('page');
  });

  test('ten times maxTags tags, however long, leave the log small, with no KEYS or SCAN', async () => {
    const store = open({ maxTags: 100 });
    await redis.admin.config('RESETSTAT');
    await put(store, A, { tags: ['0'.padEnd(8000)] });
    for (let tag = 0; tag < 1000; tag++) await store.invalidate([String(tag).padEnd(8000)]);
    expect(await textAt(store, A)).toBeUndefined();
    expect(await redis.admin.info('commandstats')).not.toMatch(/keys|scan/);
    const members = await redis.admin.zrange(LOG, '0', '-1');
    expect(members).toHaveLength(104);
    expect(Math.max(...members.map(({ length }) => length))).toBeLessThan(250);
  });

  test.each([
    ['is cut short', (key, bytes) => redis.admin.set(key, bytes.subarray(0, -1))],
    ['is empty', (key) => redis.admin.set(key, '')],
    ['is of another version', (key) => redis.admin.setrange(key, 0, '\x02')],
    ['is not JSON', (key) => redis.admin.setrange(key, 9, '!')],
    ['lacks fields', (key) => redis.admin.set(key, format1('{"status":200,"vary":[]}'))],
    [
      'has a header that cannot be sent',
      replacing('"headers":[]', '"headers":[["add","A",["\\n"]]]'),
    ],
    ['has no real status', replacing('"status":200', '"status":2000')],
    ['is a list', (key) => redis.admin.multi().del(key).rpush(key, 'item').exec()],
  ])('an entry that %s is a miss, and is replaced', async (_name, damage) => {
    const store = open();
    await put(store, A);
    const [key] = await entryKeys();
    await damage(key, await redis.admin.getBuffer(key));
    expect(await textAt(store, A)).toBeUndefined();
    await put(store, A);
    expect(await textAt(store, A)).toBe('page');
  });
});
