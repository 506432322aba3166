// Tags from PostgreSQL: how right and how fast the blog is with them, and what they cost.
import assert from 'node:assert';
import findPostgres from '../../__tests__/support/postgres/find-postgres.js';
import { PostgresServer } from '../../__tests__/support/postgres/server.js';
import { startServer } from '../support/running.js';
import { commandFor } from './contender.js';
import { hitsOverUnchanged, replay } from './replay.js';
import { interleaved, median, rateOf, ratioOf } from './rounds.js';
import { blogTraffic, send } from './traffic.js';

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

  const { all } = await replay(blogTraffic(1), { cached: tracked, judge });
  const next = blogTraffic(2);
  const load = { callers: 16, milliseconds: 1000 };
  const rates = await ratesOf([tracked, uncached], (server) => send(server, next()), load);
  const figures = {
    // Or else the replay has failed.
    'Blog: stale responses': `0 of ${all.reads.toLocaleString('en')}`,
    'Blog: hits over unchanged answers': hitsOverUnchanged(all),
    "Blog: requests a second over no cache's": `${ratioOf(...rates).toFixed(2)} (${rates.map((it) => Math.round(median(it))).join(' / ')})`,
  };

  let number = 0;
  for (const reader of ['pg', 'Sequelize']) {
    figures[`A miss with ten queries, ${reader}: time over an untracked one`] = await timeRatio(
      async (server) => {
        const { headers } = await send(server, { path: `/ten/${reader}/${++number}` });
        assert(headers['cache-status'].endsWith('stored'));
      },
    );
  }
  for (const commit of ['on', 'off']) {
    figures[`A one-row update, synchronous_commit ${commit}: time over that without triggers`] =
      await timeRatio(
        (server) => send(server, { method: 'POST', path: `/updates/${commit}` }),
        100,
      );
  }

  await Promise.all([tracked, judge, untracked, uncached].map((server) => server.stop()));
  await postgres.stop();
  return figures;
}
