// The hit ratio and the throughput of blogs that were not written for the cache.
import assert from 'node:assert';
import findPostgres from '../../__tests__/support/postgres/find-postgres.js';
import { PostgresServer } from '../../__tests__/support/postgres/server.js';
import { throughputRatio } from './compare.js';
import { commandFor } from './contender.js';
import { ORMS, startBlog } from './orms/start.js';
import { hitsOverUnchanged, replay } from './replay.js';
import { ormTraffic, send } from './traffic.js';

export async function orms({ node, rounds }) {
  assert(findPostgres());
  const postgres = await new PostgresServer().start({ fsync: 'on', shared_buffers: '128MB' });
  const figures = {};
  for (const orm of ORMS) {
    const start = ({ url }, isCached) =>
      startBlog({ orm, url, isCached }, { command: commandFor(node) });
    const [watched, plain] = [await postgres.createDatabase(), await postgres.createDatabase()];

    const [cached, judge] = [await start(watched, true), await start(watched, false)];
    const { all } = await replay(ormTraffic(1), { cached, judge });
    figures[`${orm}: hits over unchanged answers`] = hitsOverUnchanged(all);
    await judge.stop();

    const uncached = await start(plain, false);
    const next = ormTraffic(2);
    const speed = await throughputRatio([cached, uncached], (it) => send(it, next()), { rounds });
    figures[`${orm}: requests a second over no cache's`] = speed;
    await Promise.all([cached.stop(), uncached.stop()]);
  }
  await postgres.stop();
  return figures;
}
