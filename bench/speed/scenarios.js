// What one hot URL does not show. Each gives its figures by name, as text.
import assert from 'node:assert';
import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { request } from '../support/running.js';
import { Contender } from './contender.js';
import { interleaved, median, ratioOf } from './rounds.js';

const URLS = 100_000;
const BUDGET = 64 * 2 ** 20;

const column = (results, name) => results.map((result) => result[name]);
const whole = (value) => Math.round(value).toLocaleString('en');

async function trafficOf(redis) {
  const stats = await redis.admin.info('everything');
  const sum = (pattern) =>
    [...stats.matchAll(pattern)].reduce((total, [, count]) => total + Number(count), 0);
  return {
    // Redis also counts the GET and SET within a lease's script, so this is an upper bound.
    commands: sum(/^cmdstat_evalsha:calls=(\d+)/gm) + sum(/^cmdstat_(?:get|set):calls=(\d+)/gm),
    bytes: sum(/^total_net_(?:in|out)put_bytes:(\d+)/gm),
  };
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

  const [floor, ...results] = await interleaved(
    Math.min(rounds, 5),
    contenders,
    async (contender) => {
      const before = await trafficOf(redis);
      // Long rounds, or the p99 would be the wait of the last connections to be accepted.
      const { rate, runs, requests, p99 } = await contender.load(6, { urls: 'zipf' });
      const after = await trafficOf(redis);
      const [commands, bytes] = ['commands', 'bytes'].map(
        (name) => (after[name] - before[name]) / requests,
      );
      return { rate, p99, commands, bytes, hits: 1 - runs / requests };
    },
  );
  await Promise.all(contenders.map((contender) => contender.stop()));
  await redis.admin.flushall();

  const figures = Object.keys(stores).flatMap((store, index) => {
    const of = (name) => median(column(results[index], name));
    const ratio = ratioOf(column(results[index], 'rate'), column(floor, 'rate'));
    return [
      [
        `Zipf, ${store}: requests a second (of the floor)`,
        `${whole(of('rate'))} (${ratio.toFixed(2)})`,
      ],
      [
        `Zipf, ${store}: hits, p99`,
        `${(100 * of('hits')).toFixed(1)}%, ${(of('p99') / 1000).toFixed(1)} ms`,
      ],
      ...(store === 'Redis'
        ? [
            [
              `Zipf, Redis: commands, bytes a request`,
              `${of('commands').toFixed(2)}, ${whole(of('bytes'))}`,
            ],
          ]
        : []),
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
    const before = await trafficOf(redis);
    const { p50, requests } = await contender.load(1, { connections: 1 });
    return { p50, commands: ((await trafficOf(redis)).commands - before.commands) / requests };
  });
  await Promise.all(contenders.map((contender) => contender.stop()));
  const added = (results) => median(results.map(({ p50 }, round) => p50 - bare[round].p50));
  return {
    'One connection: latency that a Redis hit adds (that a PING adds)': `${added(hit)} µs (${added(ping)} µs)`,
    'One connection: round trips a hit': median(column(hit, 'commands')).toFixed(2),
  };
}

/** Seconds so far: in all, that the second core has been idle, and that Redis has run. */
async function timesOf(redis) {
  const idle = Number(/^cpu1(?: \d+){3} (\d+)/m.exec(readFileSync('/proc/stat', 'utf8'))[1]) / 100;
  const used = (await redis.admin.info('cpu')).matchAll(/^used_cpu_(?:sys|user):(.+)/gm);
  const redisTime = [...used].reduce((sum, [, seconds]) => sum + Number(seconds), 0);
  return { all: performance.now() / 1000, idle, redis: redisTime };
}

async function loadCore({ node, redis }) {
  async function shareOf(name, what) {
    const contender = await Contender.start(node, { name, bytes: 102_400, redis: redis.url });
    await contender.load(2);
    const [shares] = await interleaved(5, [contender], async () => {
      const before = await timesOf(redis);
      await contender.load(2);
      const after = await timesOf(redis);
      return (after[what] - before[what]) / (after.all - before.all);
    });
    await contender.stop();
    return `${whole(100 * median(shares))}%`;
  }
  return {
    "100 KB: idle time of wrk's core, with bare node:http": await shareOf('node floor', 'idle'),
    "100 KB: Redis's share of that core, with wrap": await shareOf('node tagstamp', 'redis'),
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

/** Has each page stored and then hit, which leaves a prepared reply beside its entry. */
async function hitNewPages({ front }, pages) {
  let number = 0;
  async function client() {
    while (number < pages) {
      const path = `/products/-${number++}`;
      await request(front, path);
      assert.match((await request(front, path)).headers['cache-status'], /; hit/);
    }
  }
  await Promise.all(Array.from({ length: 16 }, client));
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
    const grown = async () => (((await contender.counts()).held - held) / BUDGET).toFixed(2);
    // No entry counts for less than its body and 1,000 bytes, so this many overfill the store.
    const pages = BUDGET / (settings.bytes + 1000);
    while ((await contender.counts()).runs < pages) await contender.load(2, { urls: 'new' });
    const unused = await grown();
    await hitNewPages(contender, pages);
    figures[`Real memory over ${label}: never hit, all hit`] = `${unused}, ${await grown()}`;
    await contender.stop();
  }
  await redis.admin.flushall();
  return figures;
}

export const SCENARIOS = { zipf, latency, loadCore, invalidation, memory };
