// Plays one seed: in each round, writes run beside requests. Then, with all of them ended, every page is
// compared with the database.
const { setImmediate: tick } = require('node:timers/promises');
const { newDatabase, siteOn } = require('../../../support/mongodb/site');
const { randomFrom } = require('../../../support/random');
const { times } = require('../../../support/sync');
const { drawCollections } = require('./documents');
const { drawQuery, resultOf } = require('./queries');
const { showCall } = require('./report');
const { drawTurn } = require('./writes');

const [PAGES, ROUNDS, WRITERS, READS_PER_WRITE] = [50, 20, 2, 2];

/** An update does not fit the document, an id is taken, or two writers have got in each other's way. */
const REFUSED = [2, 14, 24, 28, 112, 251, 11000];

/**
 * `play` stops after the first round with a stale page. It resolves with the `stale` pages, the queries
 * that stayed `uncached`, the cache's `errors`, how often a round left a page `unchanged`, and how many of
 * those were `hits`.
 */
exports.playOn = (server, { ownWritesOnly } = {}) =>
  async function play(seed, store) {
    const collections = drawCollections(randomFrom(seed, 'collections'));
    const database = await newDatabase(server);
    const judge = database.other;
    for (const [name, { options, documents }] of Object.entries(collections))
      await (await judge.createCollection(name, options)).insertMany(documents);
    const { cache, data, errors, page } = await siteOn(database, {
      store,
      ownWritesOnly,
      upstream: [keepOpen],
    });
    const pages = times(PAGES, (index) => {
      const query = drawQuery(randomFrom(seed, 'query', index));
      // The pause lets a write overtake the rendering.
      return { query, get: page(() => resultOf(data, query).finally(tick)) };
    });
    const found = { unchanged: 0, hits: 0, stale: [], errors };
    const uncached = new Set(pages.map(({ query }) => query));
    const earlier = [];

    async function compare(context) {
      const answers = await Promise.all(pages.map(({ get }) => get()));
      const results = await Promise.all(pages.map(({ query }) => resultOf(judge, query)));
      for (const [index, { outcome, body }] of answers.entries()) {
        const { query } = pages[index];
        const [page, truth] = [body, results[index]].map((it) => textOf(it, query));
        if (truth === earlier[index]) {
          found.unchanged++;
          found.hits += outcome === 'hit';
        }
        earlier[index] = truth;
        if (outcome === 'hit' || outcome === 'stored') uncached.delete(query);
        if (page !== truth)
          found.stale.push({ seed, query, outcome, page, truth, collections, ...context });
      }
    }

    await compare({ round: 0 });
    for (let round = 1; round <= ROUNDS && found.stale.length === 0; round++) {
      // Writers race, so the documents can differ between runs. Each writer starts its draws afresh.
      const before = await contentsOf(judge, Object.keys(collections));
      const turns = await Promise.all(
        times(WRITERS, (writer) => {
          const random = randomFrom(seed, round, writer);
          const read = () =>
            Promise.all(random.some(pages, READS_PER_WRITE).map(({ get }) => get()));
          return run(data, drawTurn(random, !ownWritesOnly), read);
        }),
      );
      await compare({ round, turns, before });
    }
    // A test may play many seeds, and each cache would go on polling.
    await cache.close();
    return { ...found, uncached: [...uncached].map(showCall) };
  };

/** On a busy machine, the server could close an idle connection just as a request is sent on it. */
function keepOpen(req, _res, next) {
  req.socket.server.keepAliveTimeout = 0;
  next();
}

/** Calls `read` beside each step. Resolves with the steps, and what became of each. */
async function run(data, { writes, options, ending }, read) {
  const lines = [];
  async function step(line, action) {
    const refusal = (error) => {
      if (REFUSED.includes(error.code)) return `${line} // ${error.message}`;
      throw new Error(`${error.message}: ${line}`, { cause: error });
    };
    const [told] = await Promise.all([action().then(() => line, refusal), read()]);
    lines.push(told);
  }

  const session = ending && data.client.startSession();
  session?.startTransaction(options);
  for (const write of writes) {
    const { collection, method, args } = write;
    const inSession = args.with(-1, { ...args.at(-1), session });
    await step(showCall(write), () => data.collection(collection)[method](...inSession));
  }
  if (session) await step(`${ending} ${JSON.stringify(options)}`, () => session[ending]());
  await session?.endSession();
  return lines;
}

async function contentsOf(judge, names) {
  const all = (name) => judge.collection(name).find({}, { promoteValues: false }).toArray();
  return Object.fromEntries(await Promise.all(names.map(async (it) => [it, await all(it)])));
}

/** A page that has failed has a text in place of a list. */
function textOf(result, { isOrdered }) {
  if (!Array.isArray(result)) return result;
  const lines = result.map((it) => JSON.stringify(it));
  return (isOrdered ? lines : lines.sort()).join('\n');
}
