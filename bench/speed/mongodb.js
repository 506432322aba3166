// Tags from MongoDB: how right and how fast examples/mongoose is with them, and what they cost.
import assert from 'node:assert';
import { throughputRatio, timeRatio } from './compare.js';
import { commandFor } from './contender.js';
import { AS_IN_EXAMPLE, withMongoDb } from './mongodb/start.js';
import { hitsOverUnchanged, replay } from './replay.js';
import { mongooseTraffic, objectId, POSTS, send, USERS } from './traffic.js';

async function gains(watched, plain, rounds) {
  const [cached, uncached] = await Promise.all([watched(AS_IN_EXAMPLE), plain()]);
  const judge = await watched();
  const { all } = await replay(mongooseTraffic(1), { cached, judge, requests: 5000 });
  await judge.stop();

  const next = mongooseTraffic(2);
  const speed = await throughputRatio([cached, uncached], (it) => send(it, next()), { rounds });
  await Promise.all([cached.stop(), uncached.stop()]);
  return {
    // Or else the replay has failed.
    'Stale responses': `0 of ${all.reads.toLocaleString('en')}`,
    'Hits over unchanged answers': hitsOverUnchanged(all),
    "Requests a second over no cache's": speed,
  };
}

async function costs(watched, plain, rounds) {
  const servers = await Promise.all([
    watched({ ttl: '1y', isTracked: true }),
    plain({ ttl: '1y' }),
  ]);
  let number = 0;
  async function miss(server) {
    const path = `/posts/post-${1 + (++number % POSTS)}?number=${number}`;
    assert.match((await send(server, { path })).headers['cache-status'], /stored$/);
  }
  function write(server) {
    const path = `/authors/${objectId(1 + (++number % USERS))}`;
    return send(server, { method: 'PATCH', path, json: { name: `User ${number}` } });
  }
  const options = { rounds, milliseconds: 300 };
  return {
    'A miss with two queries: time over that without the source': await timeRatio(
      servers,
      miss,
      options,
    ),
    'An update of one document: time over that without the source': await timeRatio(
      servers,
      write,
      options,
    ),
  };
}

export function mongodb({ node, rounds }) {
  const options = { command: commandFor(node) };
  const measure = async (...sets) => ({
    ...(await gains(...sets, rounds)),
    ...(await costs(...sets, rounds)),
  });
  // A change stream reads its server's whole oplog, so the blogs without the source have another server.
  return withMongoDb(
    (watched) => withMongoDb((plain) => measure(watched, plain), options),
    options,
  );
}
