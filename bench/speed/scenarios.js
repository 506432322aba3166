// What a ratio of throughput does not show. Each gives its figures by name, as text.
import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { auto } from './auto.js';
import { blog } from './blog.js';
import { cdn } from './cdn.js';
import { commandFor, Contender } from './contender.js';
import { crawler } from './crawler.js';
import { mongodb } from './mongodb.js';
import { orms } from './orms.js';
import { postgres } from './postgres.js';
import { interleaved, median, ratioOf } from './rounds.js';
import { writers } from './writers.js';

const URLS = 100_000;
const BUDGET = 64 * 2 ** 20;

const column = (results, name) => results.map((result) => result[name]);

async function scriptsRunBy(redis) {
  const stats = await redis.admin.info('commandstats');
  return Number(/^cmdstat_evalsha:calls=(\d+)/m.exec(stats)?.[1] ?? 0);
}

async function zipf({ node, redis, rounds }) {
  const shared = { bytes: 2048, urls: URLS, invalidations: 100, name: 'express tagstamp' };
  const stores = { memory: {}, Redis: { redis: redis.url } };
  const contenders = [];
  for (const settings of [{ name: 'express floor' }, ...Object.values(stores)]) {
    const contender = await Contender.start(node, { ...shared, ...settings });
    // Redis gets every page. The process keeps what its default 64 MiB hold.
    while (settings.redis && (await contender.counts()).runs < URLS)
      await contender.load(2, { urls: 'new' });
    await contender.load(8, { urls: 'zipf' });
    contenders.push(contender);
  }

  const [floor, ...results] = await interleaved(rounds, contenders, async (contender) => {
    const { rate, runs, requests } = await contender.load(2, { urls: 'zipf' });
    return { rate, hits: 1 - runs / requests };
  });
  await Promise.all(contenders.map((contender) => contender.stop()));
  await redis.admin.flushall();

  const figures = Object.keys(stores).map((store, index) => {
    const hits = median(column(results[index], 'hits'));
    const ratio = ratioOf(column(results[index], 'rate'), column(floor, 'rate'));
    return [
      `Zipf, ${store}: hits, and throughput over the floor's`,
      `${Math.round(100 * hits)}%, ${ratio.toFixed(2)}`,
    ];
  });
  return Object.fromEntries(figures);
}

async function latency({ node, redis, rounds }) {
  const contenders = [];
  for (const name of ['node floor', 'node ping', 'node tagstamp']) {
    contenders.push(await Contender.start(node, { name, bytes: 2048, redis: redis.url }));
    await contenders.at(-1).load(2, { connections: 1 });
  }
  const [bare, ping, hit] = await interleaved(rounds, contenders, async (contender) => {
    const before = await scriptsRunBy(redis);
    const { p50, requests } = await contender.load(1, { connections: 1 });
    return { p50, commands: ((await scriptsRunBy(redis)) - before) / requests };
  });
  await Promise.all(contenders.map((contender) => contender.stop()));
  const added = (results) => median(results.map(({ p50 }, round) => p50 - bare[round].p50));
  return {
    'One connection: latency that a Redis hit adds (that a PING adds)': `${added(hit)} µs (${added(ping)} µs)`,
    'One connection: round trips a hit': median(column(hit, 'commands')).toFixed(2),
  };
}

async function invalidation({ node, rounds }) {
  const script = fileURLToPath(new URL('invalidation.js', import.meta.url));
  const { stdout } = await promisify(execFile)(node, ['--max-old-space-size=4096', script, rounds]);
  const entries = Object.entries(JSON.parse(stdout)).map(([store, ratio]) => [
    `invalidate, ${store}: time with 1,000,000 entries over that with 10`,
    ratio.toFixed(2),
  ]);
  return Object.fromEntries(entries);
}

async function memos({ node, redis, rounds }) {
  const script = fileURLToPath(new URL('memos.js', import.meta.url));
  const [program, ...flags] = commandFor(node);
  const { stdout } = await promisify(execFile)(program, [...flags, script, rounds, redis.url]);
  await redis.admin.flushall();
  const entries = Object.entries(JSON.parse(stdout)).map(([store, figure]) => [
    `A memo's hits, ${store}: over Bentocache's (thousands a second)`,
    figure,
  ]);
  return Object.fromEntries(entries);
}

async function memory({ node, redis }) {
  const figures = {};
  for (const [label, settings] of Object.entries({
    'maxBytes, 100 B bodies': { bytes: 100 },
    'maxBytes, 2 KB bodies': { bytes: 2048 },
    'localBytes, 2 KB bodies': { bytes: 2048, redis: redis.url },
  })) {
    const contender = await Contender.start(node, {
      name: 'node tagstamp',
      flags: ['--expose-gc'],
      ...settings,
    });
    await contender.load(1);
    const { held } = await contender.counts();
    // No entry counts for less than its body and 1,000 bytes, so this many overfill the store.
    const pages = BUDGET / (settings.bytes + 1000);
    while ((await contender.counts()).runs < pages) await contender.load(2, { urls: 'new' });
    const grown = (await contender.counts()).held - held;
    figures[`Real memory over ${label}`] = (grown / BUDGET).toFixed(2);
    await contender.stop();
  }
  await redis.admin.flushall();
  return figures;
}

/** By the table that has their figures. */
export const SCENARIOS = {
  figures: { zipf, crawler, memos, latency, invalidation, memory, blog, auto, postgres },
  orms: { orms },
  mongodb: { mongodb },
  cdn: { cdn },
  writers: { writers },
};
