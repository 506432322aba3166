// An Express site on a MongoDB database of its own.
const { createRequire } = require('node:module');
const path = require('node:path');
const { mongodb } = require('tagstamp/mongodb');
const { afterTest } = require('../jest/cleanup');
const { siteWith } = require('../source-site');
const { until } = require('../sync');
const { MongoServer, ReplicaSet } = require('./server');

/** Loads one of the packages in `sources/mongodb/drivers`. */
const load = createRequire(path.join(__dirname, '../../sources/mongodb/drivers/package.json'));

const driver = load('mongodb');

/** The source knows nothing of this copy, so its writes are another writer's. */
const foreignDriver = globalThis.requireOutsideSandbox(load.resolve('mongodb'));

/** One server for all the tests of a file. */
function use(server) {
  beforeAll(() => server.start(), 120_000);
  afterAll(() => server.remove());
  return server;
}

const useReplicaSet = (options) => use(new ReplicaSet(foreignDriver, options));

const useStandalone = (args) => use(new MongoServer(args));

/** Resolves with the database that a URL names. */
async function connectTo(url, options, { MongoClient } = driver) {
  const client = await new MongoClient(url, options).connect();
  afterTest(() => client.close());
  return client.db();
}

let databases = 0;

/** `other` is the database as another writer has it. `collections` has the documents for each name. */
async function newDatabase(server, collections = {}) {
  const url = server.urlOf(`db${++databases}`);
  const other = await connectTo(url, {}, foreignDriver);
  for (const [name, documents] of Object.entries(collections))
    await other.collection(name).insertMany(documents);
  return { url, other };
}

/** As `siteWith` gives it, and `data`, which is the database as the application has it. */
async function siteOn({ url, other }, settings = {}) {
  const { ignore, ownWritesOnly, clientOptions, driver: own = driver, ...options } = settings;
  const db = mongodb(own, { connection: url, ignore, ownWritesOnly });
  const site = await siteWith(db, /^mongodb:\w+\./, options);
  await until(() => db.version, 20_000);
  return { ...site, url, other, data: await connectTo(url, clientOptions, own) };
}

const BLOG = {
  posts: ['a', 'b', 'c', 'd'].map((slug, index) => ({
    _id: index + 1,
    slug,
    title: `post ${slug}`,
    views: 0,
    tags: [slug],
  })),
  comments: [1, 2].map((post) => ({ _id: post, post, body: `on ${post}` })),
};

const newSite = async (server, settings) => siteOn(await newDatabase(server, BLOG), settings);

module.exports = {
  BLOG,
  connectTo,
  driver,
  foreignDriver,
  load,
  newDatabase,
  newSite,
  siteOn,
  useReplicaSet,
  useStandalone,
};
