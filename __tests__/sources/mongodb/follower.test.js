// Other writers, transactions, restarts, and deployments that cannot be followed.
const { inspect } = require('node:util');
const { createCache } = require('tagstamp');
const { mongodb } = require('tagstamp/mongodb');
const { closedAfterTest } = require('../../support/matrix');
const {
  BLOG,
  connectTo,
  driver,
  foreignDriver,
  load,
  newDatabase,
} = require('../../support/mongodb/site');
const { newSite, siteOn, useReplicaSet, useStandalone } = require('../../support/mongodb/site');
const { ownOptions, useRedis } = require('../../support/redis/hooks');
const { redisStore } = require('tagstamp/redis');
const { untilHit, untilShown } = require('../../support/source-site');
const { record, times, until } = require('../../support/sync');

const FAST_TTL = ['--setParameter', 'ttlMonitorSleepSecs=1'];
const server = useReplicaSet({ args: [...FAST_TTL, '--setParameter', 'enableTestCommands=1'] });
const [standalone, guarded, redis] = [
  useStandalone(FAST_TTL),
  useStandalone(['--auth']),
  useRedis(),
];

const retitle = (data, _id = 1, options) =>
  data.collection('posts').updateOne({ _id }, { $set: { title: 'edited' } }, options);

const postPage = ({ data, page }, _id = 1) => page(() => data.collection('posts').findOne({ _id }));

const admin = (command) => server.members[0].admin(foreignDriver, command);

test("another writer's change shows, and leaves other pages", async () => {
  const site = await newSite(server);
  const [first, second] = [postPage(site, 1), postPage(site, 2)];
  await Promise.all([first, second].map(untilHit));
  await retitle(site.other);
  await untilShown(first, 'edited');
  expect((await second()).outcome).toBe('hit');
});

test('a document that expires by a TTL index leaves its page', async () => {
  const { data, other, page } = await newSite(server);
  await other.collection('offers').insertOne({ until: new Date() });
  const get = page(() => data.collection('offers').countDocuments());
  await other.collection('offers').createIndex({ until: 1 }, { expireAfterSeconds: 2 });
  expect((await untilHit(get)).body).toBe(1);
  await until(async () => (await get()).body === 0, 20_000);
});

test.each([{ w: 'majority' }, { w: 1 }])(
  'a transaction with %j is fresh at its commit',
  async (writeConcern) => {
    const site = await newSite(server);
    const [first, last] = [postPage(site, 1), postPage(site, 4)];
    await Promise.all([first, last].map(untilHit));
    await site.data.client.withSession(async (session) => {
      session.startTransaction({ writeConcern });
      await retitle(site.data, 1, { session });
      // So many that their events fill several batches.
      await site.data.collection('comments').insertMany(
        times(6000, () => ({})),
        { session },
      );
      await retitle(site.data, 4, { session });
      expect((await first()).body.title).toBe('post a');
      await session.commitTransaction();
    });
    expect([(await first()).body.title, (await last()).body.title]).toEqual(['edited', 'edited']);
  },
);

test('a large document, and more writes than are worth reading, lose nothing', async () => {
  const site = await newSite(server);
  const get = postPage(site);
  await untilHit(get);
  await site.data
    .collection('posts')
    .replaceOne({ _id: 1 }, { title: 'large', text: 'x'.repeat(2 ** 24 - 100) });
  expect((await get()).body.title).toBe('large');
  const documents = [...times(25_000, () => ({})), { _id: 5, title: 'last' }];
  const fifth = postPage(site, 5);
  await untilHit(fifth);
  await site.data.collection('posts').insertMany(documents);
  expect((await fifth()).body.title).toBe('last');
});

test('while the stream fails nothing is served and writes go on, and then it recovers', async () => {
  const site = await newSite(server);
  await untilHit(postPage(site));
  const data = { failCommands: ['getMore', 'aggregate'], errorCode: 8, appName: 'tagstamp' };
  await admin({ configureFailPoint: 'failCommand', mode: 'alwaysOn', data });
  try {
    await retitle(site.data);
    await until(() => site.errors.length > 0);
    expect(site.db.version).toBeUndefined();
    expect(JSON.parse((await site.client.raw('/1')).text).title).toBe('edited');
  } finally {
    await admin({ configureFailPoint: 'failCommand', mode: 'off' });
  }
  expect(site.errors[0].message).toContain('The cache cannot follow MongoDB');
  expect((await untilHit(postPage(site))).body.title).toBe('edited');
});

test('a write that waits for the source has given its connection back', async () => {
  const site = await newSite(server, { clientOptions: { maxPoolSize: 1 } });
  const data = {
    failCommands: ['getMore'],
    blockConnection: true,
    blockTimeMS: 3000,
    appName: 'tagstamp',
  };
  await admin({ configureFailPoint: 'failCommand', mode: { times: 1 }, data });
  const ended = [];
  const writing = retitle(site.data).then(() => ended.push('write'));
  await until(() => site.data.collection('posts').findOne({ title: 'edited' }));
  ended.push('read');
  await writing;
  expect(ended).toEqual(['read', 'write']);
});

test('a restart of the application keeps the entries in Redis, but for what has changed meanwhile', async () => {
  const [database, options] = [await newDatabase(server, BLOG), ownOptions()];
  async function start(settings) {
    const site = await siteOn(database, {
      store: redisStore(redis.url, options),
      headers: { Host: 'blog.example' },
      ...settings,
    });
    return { ...site, pages: [postPage(site, 1), postPage(site, 2)] };
  }
  const outcomesIn = async ({ pages }) => [(await pages[0]()).outcome, (await pages[1]()).outcome];
  const first = await start();
  await Promise.all(first.pages.map(untilHit));
  await first.cache.close();
  await retitle(database.other);
  const second = await start();
  expect(await outcomesIn(second)).toEqual(['stored', 'hit']);
  await second.cache.close();
  expect(await outcomesIn(await start({ ignore: ['posts.views'] }))).toEqual(['stored', 'stored']);
});

test('on a standalone server, a collection that is capped or has a TTL index is not followed', async () => {
  const { data, tagsOf } = await newSite(standalone, { ownWritesOnly: true });
  await data.collection('posts').createIndex({ at: 1 }, { expireAfterSeconds: 1 });
  expect(await tagsOf(() => data.collection('posts').findOne())).toContain(
    'read posts, whose documents expire',
  );
  const log = await data.createCollection('log', { capped: true, size: 4096 });
  expect(await tagsOf(() => log.findOne())).toContain('read log, whose documents expire');
});

describe('an error says what to do about', () => {
  async function firstError(options) {
    const errors = record(
      closedAfterTest(createCache({ ttl: 'auto', sources: [mongodb(driver, options)] })),
      'error',
    );
    return until(() => errors[0], 20_000);
  }

  test('a standalone server', async () => {
    const { code, message } = await firstError({ connection: standalone.urlOf('blog') });
    expect([code, message]).toEqual([
      'TAGSTAMP_SOURCE_FAILED',
      expect.stringMatching(/--replSet.*ownWritesOnly/),
    ]);
  });

  test('a missing privilege', async () => {
    await (
      await connectTo(guarded.urlOf('admin'))
    ).command({ createUser: 'ann', pwd: 'secret', roles: [] });
    const connection = `${guarded.urlOf('blog').replace('//', '//ann:secret@')}?authSource=admin`;
    const { message } = await firstError({ connection, ownWritesOnly: true });
    expect(message).toContain('needs the role read');
    expect(message + inspect(mongodb(driver, { connection }), { depth: 9 })).not.toContain(
      'secret',
    );
  });

  test.each([
    [load('mongodb64'), { connection: 'mongodb://host/blog' }, 'was given 6.4.0'],
    [load('mongoose'), { connection: 'mongodb://host/blog' }, 'mongoose.mongo'],
    [driver, { connection: 'mongodb://host/?replicaSet=rs0' }, 'names no database'],
    [driver, { connection: 'postgres://host/blog' }, 'is not valid'],
    [driver, { connection: undefined }, 'a mongodb:// URL'],
    [driver, { connection: 'mongodb://host/blog', ignored: [] }, 'ignore'],
  ])('arguments that are wrong (%#)', (given, options, message) => {
    expect(() => mongodb(given, options)).toThrow(message);
  });
});
