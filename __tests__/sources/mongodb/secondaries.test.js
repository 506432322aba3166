// Reads from a secondary, and a connection through `mongos`.
const path = require('node:path');
const { createCache } = require('tagstamp');
const { mongodb } = require('tagstamp/mongodb');
const { afterTest } = require('../../support/jest/cleanup');
const { closedAfterTest } = require('../../support/matrix');
const { BIN, MongoServer } = require('../../support/mongodb/server');
const { driver, foreignDriver, newSite, useReplicaSet } = require('../../support/mongodb/site');
const { launch } = require('../../support/processes');
const { nextPort } = require('../../support/redis/server');
const { untilHit, untilShown } = require('../../support/source-site');
const { record, until } = require('../../support/sync');

// The primary and one secondary are a majority, so the source goes on while the other one is behind.
const server = useReplicaSet({
  size: 3,
  args: ['--setParameter', 'enableTestCommands=1'],
  settings: {
    chainingAllowed: false,
    heartbeatIntervalMillis: 250,
    electionTimeoutMillis: 120_000,
  },
});
const secondary = server.members[2];

const setReplication = (mode) =>
  secondary.admin(foreignDriver, { configureFailPoint: 'stopReplProducer', mode });

/** `read` gives the first post's title on the secondary, and `retitle` changes it on the primary. */
async function siteWithSecondary(settings) {
  const site = await newSite(server, settings);
  const client = new driver.MongoClient(secondary.urlOf(site.data.databaseName), {
    directConnection: true,
    readPreference: 'secondary',
  });
  afterTest(() => client.close());
  const read = async () => (await client.db().collection('posts').findOne({ _id: 1 })).title;
  const retitle = (title, w = 'majority') =>
    site.data
      .collection('posts')
      .updateOne({ _id: 1 }, { $set: { title } }, { writeConcern: { w } });
  await retitle('first', 3);
  return { ...site, read, retitle };
}

async function whileBehind(work) {
  await setReplication('alwaysOn');
  await work().finally(() => setReplication('off'));
}

test('without lag, a read from a secondary is not stored', async () => {
  const { read, tagsOf } = await siteWithSecondary();
  expect(await tagsOf(read)).toContain('read from a replica, which may be behind');
});

test('with lag it is stored, and what was read too early does not stay', async () => {
  const { page, read, retitle } = await siteWithSecondary({ lag: '2s' });
  const get = page(read);
  expect((await untilHit(get)).body).toBe('first');
  await whileBehind(async () => {
    await retitle('second');
    expect((await get()).body).toBe('first');
  });
  await untilShown(get, 'second');
  expect((await untilHit(get)).body).toBe('second');
}, 60_000);

test('a secondary that is further behind is refused, until it has caught up', async () => {
  const { misses, page, read, retitle } = await siteWithSecondary({ lag: '200ms' });
  const get = page(read);
  await untilHit(get);
  await whileBehind(async () => {
    await retitle('second');
    await until(async () => (await get()).outcome.startsWith('untracked'), 10_000);
    expect(misses.at(-1).explanation).toContain('further behind than the option lag');
  });
  await untilShown(get, 'second');
  expect((await untilHit(get)).body).toBe('second');
}, 60_000);

test('an error says that a sharded cluster cannot be followed', async () => {
  const config = new MongoServer(['--configsvr', '--replSet', 'config']);
  afterTest(() => config.remove());
  await config.start();
  const members = [{ _id: 0, host: config.host }];
  await config.admin(foreignDriver, {
    replSetInitiate: { _id: 'config', configsvr: true, members },
  });
  const port = nextPort();
  const args = ['--configdb', `config/${config.host}`, '--bind_ip', '127.0.0.1', '--port', port];
  const mongos = await launch(path.join(BIN, 'mongos'), [...args, '--nounixsocket'], {
    ready: /Waiting for connections/,
  });
  afterTest(mongos.stop);

  const db = mongodb(driver, { connection: `mongodb://127.0.0.1:${port}/blog` });
  const errors = record(closedAfterTest(createCache({ ttl: 'auto', sources: [db] })), 'error');
  expect(await until(() => errors[0], 20_000)).toMatchObject({
    code: 'TAGSTAMP_SOURCE_FAILED',
    message: expect.stringMatching(/sharded cluster.*Use a replica set/),
  });
}, 90_000);
