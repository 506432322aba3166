// Tags from PostgreSQL: how right and how fast the blog is with them, and what they cost.
import assert from 'node:assert';
import findPostgres from '../../__tests__/support/postgres/find-postgres.js';
import { PostgresServer } from '../../__tests__/support/postgres/server.js';
import { randomFrom } from '../support/random.js';
import { request, startServer } from '../support/running.js';
import { commandFor } from './contender.js';
import { interleaved, median, rateOf, ratioOf } from './rounds.js';

const [POSTS, AUTHORS, PAGES] = [200, 20, 10];
const COMPARED_REQUESTS = 10_000;

/** Returns a function that gives the next request. One in 20 is a write. */
function traffic(seed) {
  const { below, fraction } = randomFrom(seed);
  /** From 1 to `count`, with a popularity that falls as 1/rank. */
  const popular = (count) => Math.floor((count + 1) ** fraction());
  const post = () => `/posts/${POSTS + 1 - popular(POSTS)}`;
  const author = () => `/authors/${1 + below(AUTHORS)}`;
  const text = () => `Text ${below(1e9)}`;
  const oneOf = (shares) => shares.flatMap(([share, make]) => Array(share).fill(make))[below(20)]();

  const reads = [
    [5, () => `/posts?page=${popular(PAGES)}`],
    [8, post],
    [5, () => `${post()}/comments`],
    [2, author],
  ];
  const writes = [
    [14, () => ['POST', `${post()}/comments`, { name: 'Ann', body: text() }]],
    [3, () => ['PATCH', post(), { body: text() }]],
    [2, () => ['POST', '/posts', { authorId: 1 + below(AUTHORS), title: text(), body: text() }]],
    [1, () => ['PATCH', author(), { name: text() }]],
  ];
  return () => (below(20) === 0 ? oneOf(writes) : ['GET', oneOf(reads)]);
}

async function send(server, [method, path, json]) {
  const headers = json && { 'Content-Type': 'application/json' };
  const response = await request(server, path, { method, headers, body: JSON.stringify(json) });
  assert(response.status < 300, `${method} ${path} gave ${response.status}.`);
  return response;
}

/** Each read also goes to a process without a cache, on the same database. */
async function compare(cached, uncached) {
  const [next, previous] = [traffic(1), new Map()];
  const counts = { reads: 0, hits: 0, stale: 0, unchanged: 0 };
  for (let count = 0; count < COMPARED_REQUESTS; count++) {
    const [method, path, json] = next();
    const { headers, body } = await send(cached, [method, path, json]);
    if (method !== 'GET') continue;
    const truth = String((await send(uncached, [method, path])).body);
    counts.reads += 1;
    counts.hits += headers['cache-status'].includes('; hit');
    counts.stale += String(body) !== truth;
    counts.unchanged += previous.get(path) === truth;
    previous.set(path, truth);
  }
  return counts;
}

export async function blog({ node, rounds }) {
  assert(findPostgres());
  const postgres = await new PostgresServer().start({ fsync: 'on', shared_buffers: '128MB' });
  const [watched, plain] = [await postgres.createDatabase(), await postgres.createDatabase()];
  const script = new URL('blog-server.js', import.meta.url);
  const start = ({ url }, mode) =>
    startServer(script, { url, mode }, { command: commandFor(node) });
  const [tracked, judge] = [await start(watched, 'tracked'), await start(watched, 'uncached')];
  const [untracked, uncached] = [await start(plain, 'untracked'), await start(plain, 'uncached')];

  /** The first rounds are the warm-up. */
  async function ratesOf(servers, call, options) {
    const rates = await interleaved(rounds + 4, servers, (server) =>
      rateOf(() => call(server), options),
    );
    return rates.map((each) => each.slice(4));
  }
  async function timeRatio(call, calls = 1) {
    const [ours, theirs] = await ratesOf([tracked, untracked], call);
    const milliseconds = (rates) => (1000 / calls / median(rates)).toFixed(2);
    return `${ratioOf(theirs, ours).toFixed(2)} (${milliseconds(ours)} / ${milliseconds(theirs)} ms)`;
  }

  const { reads, hits, stale, unchanged } = await compare(tracked, judge);
  const next = traffic(2);
  const load = { callers: 16, milliseconds: 1000 };
  const rates = await ratesOf([tracked, uncached], (server) => send(server, next()), load);
  const percent = (count) => `${Math.round((100 * count) / reads)}%`;
  const figures = {
    'Blog: stale responses': `${stale} of ${reads.toLocaleString('en')}`,
    'Blog: hits over unchanged answers': `${(hits / unchanged).toFixed(2)} (${percent(hits)} / ${percent(unchanged)})`,
    "Blog: requests a second over no cache's": `${ratioOf(...rates).toFixed(2)} (${rates.map((it) => Math.round(median(it))).join(' / ')})`,
  };

  let number = 0;
  for (const reader of ['pg', 'Sequelize']) {
    figures[`A miss with ten queries, ${reader}: time over an untracked one`] = await timeRatio(
      async (server) => {
        const { headers } = await send(server, ['GET', `/ten/${reader}/${++number}`]);
        assert(headers['cache-status'].endsWith('stored'));
      },
    );
  }
  for (const commit of ['on', 'off']) {
    figures[`A one-row update, synchronous_commit ${commit}: time over that without triggers`] =
      await timeRatio((server) => send(server, ['POST', `/updates/${commit}`]), 100);
  }

  await Promise.all([tracked, judge, untracked, uncached].map((server) => server.stop()));
  await postgres.stop();
  assert.equal(stale, 0);
  return figures;
}
