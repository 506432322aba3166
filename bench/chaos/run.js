// Readers and writers on several application processes, while Redis or a database is made to fail.
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { RedisServer } from '../../__tests__/support/redis/server.js';
import { randomFrom } from '../support/random.js';
import { requireRedis, startServer, stopWithin } from '../support/running.js';
import { CDN_FAULTS, startBehindVarnish, swallowPurges } from './cdn.js';
import { DEPLOYMENTS } from './deployments.js';
import { startLoad } from './load.js';
import { MONGODB_FAULTS, startOnMongoDb } from './mongodb.js';
import { POSTGRES_FAULTS, startOnPostgres } from './postgres.js';

const { values: flags } = parseArgs({
  options: {
    short: { type: 'boolean' },
    seed: { type: 'string', default: '1' },
    only: { type: 'string' },
  },
});
const seed = Number(flags.seed);
const READS = flags.short ? 20_000 : 350_000;
const CALM = flags.short ? 500 : 1500;

const APPS = [
  { framework: 'express', client: 'ioredis', options: {} },
  {
    framework: 'koa',
    client: 'ioredis5',
    options: { enableAutoPipelining: true, scaleReads: 'all' },
  },
  {
    framework: 'node',
    client: 'iovalkey',
    options: { enableOfflineQueue: false, lazyConnect: true, failoverDetector: true },
  },
  { framework: 'express', client: 'redis', options: {} },
  { framework: 'node', client: 'redis5', options: { useReplicas: true } },
  { framework: 'koa', client: 'redis4', options: {}, lacksSentinel: true },
];

/** Starts the servers, the applications and the load. `context` gives what a fault needs. */
const onRedis = (deployment, args) => async (seed, random) => {
  const [database, redis] = [await new RedisServer().start(), await deployment?.start(args)];
  const shared = { target: deployment?.target(redis), database: database.url, seed };
  const url = new URL('app.js', import.meta.url);
  const able = APPS.filter(({ lacksSentinel }) => !(lacksSentinel && shared.target?.sentinel));
  const apps = await Promise.all(able.map((app) => startServer(url, { ...app, ...shared })));
  async function context() {
    const primaries = await deployment.primaries(redis);
    return { redis, server: primaries[0], any: random.pick(primaries) };
  }
  return { ...startLoad(apps, seed), apps, servers: [database, redis], context };
};

/** Keeps up the load while `script` runs, and then checks what the clients saw. */
async function trial(start, script) {
  const random = randomFrom(seed);
  const { history, stop, apps, servers, context, recovery } = await start(seed, random);
  const recoveries = [];
  async function inflict(fault) {
    await sleep(CALM);
    await fault({ ...(await context()), random, history });
    if (recovery) recoveries.push(await recovery());
  }
  const faults = await script({ history, inflict, random });
  // The cache has to come back by itself.
  const { hits } = history;
  while (history.hits < hits + (recovery ? 500 : 5000)) await sleep(100);
  await stop();

  const crashed = apps.filter(({ child }) => (child.exitCode ?? child.signalCode) !== null);
  for (const text of [...crashed.map((app) => app.said()), ...history.failures.slice(0, 3)])
    console.error(text);
  await Promise.all([...apps, ...servers].map((it) => it?.stop()));

  const stale = history
    .staleReads()
    .map(({ beganAt }) => beganAt)
    .sort((a, b) => a - b);
  return {
    reads: history.reads,
    'hits %': Math.round((100 * history.hits) / history.reads),
    acknowledged: history.acknowledged,
    rejected: history.rejected,
    faults,
    stale: stale.length,
    'stale for ms': Math.round(stale.at(-1) - stale[0]) || 0,
    failed: history.failures.length,
    crashes: crashed.length,
    ...(recovery && { 'longest recovery ms': Math.round(Math.max(...recoveries)) }),
    ...history.figures?.(),
  };
}

/** Each fault in turn, in whole rounds, until there have been enough reads. */
const everyFault =
  (faults, reads = READS) =>
  async ({ history, inflict, random }) => {
    let count = 0;
    do {
      for (const fault of random.shuffled(Object.values(faults)))
        await inflict(fault).then(() => count++);
    } while (history.reads < reads);
    return count;
  };

const once =
  (fault) =>
  ({ inflict }) =>
    inflict(fault).then(() => 1);

stopWithin(flags.short ? 660 : 3000);
requireRedis();
const chosen = Object.entries(DEPLOYMENTS).filter(([name]) => name === (flags.only ?? name));

// With a memory store in each process, reads are stale, and the check has to say so.
const controls = {
  'control: no shared store': await trial(onRedis(undefined), () => sleep(1000, 0)),
};
const results = {};
for (const [name, deployment] of chosen)
  results[name] = await trial(onRedis(deployment), everyFault(deployment.faults));
if ((flags.only ?? 'postgres') === 'postgres')
  results.postgres = await trial(startOnPostgres, everyFault(POSTGRES_FAULTS));
if ((flags.only ?? 'mongodb') === 'mongodb')
  results.mongodb = await trial(
    startOnMongoDb,
    everyFault(MONGODB_FAULTS, flags.short ? 0 : READS),
  );
if ((flags.only ?? 'cdn') === 'cdn') {
  results.cdn = await trial(
    startBehindVarnish,
    everyFault(CDN_FAULTS, flags.short ? 0 : 3 * READS),
  );
  controls['control: purges are lost'] = await trial(startBehindVarnish, once(swallowPurges));
}
console.log(`Seed ${seed}:`);
console.table({ ...results, ...controls });

if (!flags.short) {
  const windows = {};
  for (const [name, deployment] of chosen.filter(([, { depose }]) => depose)) {
    const depose = once(deployment.depose);
    windows[name] = await trial(onRedis(deployment), depose);
    if (name !== 'sentinel') continue;
    windows[`${name}, min-replicas-to-write 1`] = await trial(
      onRedis(deployment, ['--min-replicas-to-write', 1]),
      depose,
    );
  }
  console.log('With a deposed primary that is still running, which Redis does not rule out:');
  console.table(windows);
}

const isSound = Object.values(results).every((it) => it.stale + it.failed + it.crashes === 0);
process.exit(isSound && Object.values(controls).every((it) => it.stale > 0) ? 0 : 1);
