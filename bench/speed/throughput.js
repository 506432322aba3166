// Requests a second, side by side.
import assert from 'node:assert';
import { Contender } from './contender.js';
import { interleaved, median, ratioOf } from './rounds.js';

const SIZES = { '2 KB': 2048, '100 KB': 102_400 };

const inExpress = { name: 'express tagstamp' };
const onRedis = { redis: true };

/** Each group's `servers` run in the same rounds. A row is `[ours, theirs, the least ratio]`. */
const HITS = [
  {
    servers: {
      'Express, memory': inExpress,
      'the Express floor': { name: 'express floor' },
      'Express, Redis': { ...inExpress, ...onRedis },
      'the tuned floor': { name: 'express tuned floor' },
      apicache: { name: 'apicache' },
      'apicache-plus on Redis': { name: 'apicache-plus', ...onRedis },
    },
    rows: [
      ['Express, memory', 'the Express floor', 0.95],
      ['Express, memory', 'the tuned floor'],
      ['Express, memory', 'apicache', 1],
      ['Express, Redis', 'the Express floor', 0.9],
      ['Express, Redis', 'the tuned floor'],
      ['Express, Redis', 'apicache-plus on Redis', 2.5],
    ],
  },
  {
    servers: {
      'Koa, memory': { name: 'koa tagstamp' },
      'koa-cash': { name: 'koa-cash' },
      'Koa, behind other middleware': { name: 'koa tagstamp', upstream: 'passing' },
      'Koa, behind one that reads the body': { name: 'koa tagstamp', upstream: 'reading' },
    },
    rows: [
      ['Koa, memory', 'koa-cash', 1],
      ['Koa, behind other middleware', 'koa-cash'],
      ['Koa, behind one that reads the body', 'koa-cash'],
    ],
  },
  {
    servers: {
      'bare node:http': { name: 'node floor' },
      'wrap, Redis': { name: 'node tagstamp', ...onRedis },
      Varnish: { name: 'node', varnish: true },
    },
    rows: [
      ['wrap, Redis', 'bare node:http', 0.9],
      ['wrap, Redis', 'Varnish', 1],
    ],
  },
];

const OTHERS = [
  {
    servers: {
      'Express, policy with a callback': { ...inExpress, callback: true },
      'the Express floor': { name: 'express floor' },
    },
    rows: [['Express, policy with a callback', 'the Express floor']],
  },
  {
    size: '100 KB',
    load: { headers: { 'Accept-Encoding': 'gzip' } },
    servers: {
      'compress: true': { ...inExpress, policy: { compress: true } },
      'apicache behind compression': { name: 'apicache compression' },
    },
    rows: [['compress: true', 'apicache behind compression', 5]],
  },
  {
    load: { urls: 'new' },
    isUncached: true,
    // Long enough to fill the store.
    warmUp: 10,
    servers: {
      Bypassed: { ...inExpress, policy: { bypass: true } },
      'no cache': { name: 'express' },
      'All misses, memory': inExpress,
      'a bare LRU of responses': { name: 'keeper' },
    },
    rows: [
      ['Bypassed', 'no cache', 0.95],
      ['All misses, memory', 'no cache', 0.8],
      ['All misses, memory', 'a bare LRU of responses'],
    ],
  },
  {
    servers: {
      'wrap, 1,000 strategies': { name: 'node tagstamp', strategies: 1000 },
      '10 strategies': { name: 'node tagstamp', strategies: 10 },
    },
    rows: [['wrap, 1,000 strategies', '10 strategies', 0.67]],
  },
];

const GROUPS = [
  ...HITS.flatMap((group) => Object.keys(SIZES).map((size) => ({ ...group, size }))),
  ...OTHERS,
];

export async function* throughput({ node, redis, rounds, isWanted }) {
  for (const { servers, rows, size = '2 KB', load, isUncached, warmUp = 4 } of GROUPS) {
    const wanted = rows.filter(([ours, theirs]) => isWanted(`${ours} / ${theirs} / ${size}`));
    const labels = Object.keys(servers).filter((label) => wanted.flat().includes(label));
    const contenders = [];
    for (const label of labels) {
      const settings = {
        ...servers[label],
        redis: servers[label].redis && redis.url,
        bytes: SIZES[size],
      };
      contenders.push(await Contender.start(node, settings));
      await contenders.at(-1).load(warmUp, load);
    }

    const rates = await interleaved(rounds, contenders, async (contender) => {
      const { rate, runs, requests } = await contender.load(1, load);
      assert(
        isUncached ? runs >= requests : runs === 0,
        `${contender.settings.name} ran ${runs} times.`,
      );
      assert.equal(contender.coding, load?.headers?.['Accept-Encoding']);
      return rate;
    });
    await Promise.all(contenders.map((contender) => contender.stop()));
    await redis.admin.flushall();

    for (const [ours, theirs, target] of wanted) {
      const [a, b] = [ours, theirs].map((label) => rates[labels.indexOf(label)]);
      yield { ours, theirs, size, target, ratio: ratioOf(a, b), rates: [median(a), median(b)] };
    }
  }
}
