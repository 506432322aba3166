// Tags from PostgreSQL: how right and how fast the blog is with them, and what they cost.
import assert from 'node:assert';
import findPostgres from '../../__tests__/support/postgres/find-postgres.js';
import { PostgresServer } from '../../__tests__/support/postgres/server.js';
import { startServer } from '../support/running.js';
import { throughputRatio, timeRatio } from './compare.js';
import { commandFor } from './contender.js';
import { hitsOverUnchanged, replay } from './replay.js';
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

  const timeOf = (call, operations) =>
    timeRatio([tracked, untracked], call, { rounds, operations });

  const { all } = await replay(blogTraffic(1), { cached: tracked, judge });
  const next = blogTraffic(2);
  const speed = await throughputRatio([tracked, uncached], (it) => send(it, next()), { rounds });
  const figures = {
    // Or else the replay has failed.
    'Blog: stale responses': `0 of ${all.reads.toLocaleString('en')}`,
    'Blog: hits over unchanged answers': hitsOverUnchanged(all),
    "Blog: requests a second over no cache's": speed,
  };

  let number = 0;
  for (const reader of ['pg', 'Sequelize']) {
    figures[`A miss with ten queries, ${reader}: time over an untracked one`] = await timeOf(
      async (server) => {
        const { headers } = await send(server, { path: `/ten/${reader}/${++number}` });
        assert(headers['cache-status'].endsWith('stored'));
      },
    );
  }
  for (const commit of ['on', 'off']) {
    figures[`A one-row update, synchronous_commit ${commit}: time over that without triggers`] =
      await timeOf((server) => send(server, { method: 'POST', path: `/updates/${commit}` }), 100);
  }

  await Promise.all([tracked, judge, untracked, uncached].map((server) => server.stop()));
  await postgres.stop();
  return figures;
}
