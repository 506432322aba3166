// Requests a second, side by side.
import assert from 'node:assert';
import { Contender } from './contender.js';
import { interleaved, median, ratioOf } from './rounds.js';

const PAGES = 10_000;

/** What Chrome sends for a link on the same site, with the cookies of an analytics script. */
const BROWSER = {
  Connection: 'keep-alive',
  'sec-ch-ua': '"Chromium";v="140", "Not=A?Brand";v="24", "Google Chrome";v="140"',
  'sec-ch-ua-mobile': '?0',
  'sec-ch-ua-platform': '"Linux"',
  'Upgrade-Insecure-Requests': '1',
  'User-Agent':
    'Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36',
  Accept: 'text/html,application/xhtml+xml,application/xml;q=0.9,image/avif,image/webp,*/*;q=0.8',
  'Sec-Fetch-Site': 'same-origin',
  'Sec-Fetch-Mode': 'navigate',
  'Sec-Fetch-User': '?1',
  'Sec-Fetch-Dest': 'document',
  Referer: 'https://shop.example/products',
  'Accept-Encoding': 'gzip, deflate, br, zstd',
  'Accept-Language': 'en-GB,en;q=0.9',
  Cookie: '_ga=GA1.1.1203948571.1766300000; _ga_4F7K2M9Q1X=GS2.1.s1766300000$o3$g1$t1766300420',
};

/** The same browser, when Apollo Client sends a query. */
const GRAPHQL_CLIENT = {
  ...BROWSER,
  Accept: 'application/graphql-response+json,application/json;q=0.9',
  Origin: 'https://shop.example',
  'Sec-Fetch-Mode': 'cors',
  'Sec-Fetch-Dest': 'empty',
};

const MANY_PAGES = { traffic: '10,000 pages', load: { urls: 'uniform', headers: BROWSER } };

/** The warm-up is long enough to fill the store. */
const NO_HITS = { traffic: 'No hits', load: { urls: 'new' }, isUncached: true, warmUp: 10 };

const inExpress = { name: 'express tagstamp' };
const onRedis = { redis: true };
const EXPRESS = {
  'Express, memory': inExpress,
  'the floor': { name: 'express floor' },
  'Express, Redis': { ...inExpress, ...onRedis },
};

/** Each group's `servers` run in the same rounds. A row is `[ours, theirs]`. */
const GROUPS = [
  {
    ...MANY_PAGES,
    isCharted: true,
    servers: {
      ...EXPRESS,
      'Express, node-redis': { ...inExpress, ...onRedis, isNodeRedis: true },
      apicache: { name: 'apicache' },
      // It compresses unasked.
      'apicache-plus on Redis': { name: 'apicache-plus', coding: 'br', ...onRedis },
    },
    rows: [
      ['Express, memory', 'the floor'],
      ['Express, memory', 'apicache'],
      ['Express, Redis', 'the floor'],
      ['Express, Redis', 'apicache-plus on Redis'],
      ['Express, node-redis', 'Express, Redis'],
    ],
  },
  {
    ...MANY_PAGES,
    servers: {
      'Koa, memory': { name: 'koa tagstamp' },
      'koa-cash': { name: 'koa-cash' },
      'Koa, behind middleware that reads the body': { name: 'koa tagstamp', upstream: 'reading' },
    },
    rows: [
      ['Koa, memory', 'koa-cash'],
      ['Koa, behind middleware that reads the body', 'koa-cash'],
    ],
  },
  {
    ...MANY_PAGES,
    servers: {
      'Fastify, memory': { name: 'fastify tagstamp' },
      'the floor': { name: 'fastify floor' },
    },
    rows: [['Fastify, memory', 'the floor']],
  },
  ...['Express', 'Fastify'].map((name) => {
    const [ours, platform] = [`Nest on ${name}, memory`, name.toLowerCase()];
    return {
      ...MANY_PAGES,
      servers: {
        [ours]: { name: 'nest tagstamp', platform },
        'the floor': { name: 'nest floor', platform },
        CacheInterceptor: { name: 'CacheInterceptor', platform },
      },
      rows: [
        [ours, 'the floor'],
        [ours, 'CacheInterceptor'],
      ],
    };
  }),
  {
    ...MANY_PAGES,
    table: 'optimisations',
    servers: {
      'Express, memory': inExpress,
      'itself without batching': { ...inExpress, without: 'batching' },
      'itself without dictionary mode': { ...inExpress, without: 'dictionaries' },
      'a floor that batches': { name: 'express batching floor' },
    },
    rows: [
      ['Express, memory', 'itself without batching'],
      ['Express, memory', 'itself without dictionary mode'],
      ['Express, memory', 'a floor that batches'],
    ],
  },
  {
    ...MANY_PAGES,
    table: 'optimisations',
    servers: {
      'Koa, with the lazy body': { name: 'koa tagstamp', upstream: 'passing' },
      'itself making every body': { name: 'koa tagstamp', upstream: 'reading' },
    },
    rows: [['Koa, with the lazy body', 'itself making every body']],
  },
  {
    traffic: 'One URL',
    servers: EXPRESS,
    rows: [
      ['Express, memory', 'the floor'],
      ['Express, Redis', 'the floor'],
    ],
  },
  {
    traffic: 'One URL',
    servers: {
      'bare node:http': { name: 'node floor' },
      'wrap, Redis': { name: 'node tagstamp', ...onRedis },
      Varnish: { name: 'node', varnish: true },
    },
    rows: [
      ['wrap, Redis', 'bare node:http'],
      ['wrap, Redis', 'Varnish'],
    ],
  },
  {
    traffic: 'One URL, 100 KB',
    bytes: 102_400,
    coding: 'gzip',
    load: { headers: { 'Accept-Encoding': 'gzip' } },
    servers: {
      'compress: true': { ...inExpress, policy: { compress: true } },
      'apicache behind compression': { name: 'apicache compression' },
    },
    rows: [['compress: true', 'apicache behind compression']],
  },
  {
    traffic: '1,000 users, 50 KB',
    bytes: 51_200,
    load: { urls: 'users', headers: { ...BROWSER, Cookie: `sid=1; ${BROWSER.Cookie}` } },
    servers: {
      'a shell with three fragments': { name: 'signed in', isHtml: true, policy: { shell: true } },
      'plain hits': { name: 'signed in', isHtml: true },
    },
    rows: [['a shell with three fragments', 'plain hits']],
  },
  {
    traffic: 'One GraphQL query by POST',
    load: { headers: GRAPHQL_CLIENT },
    servers: {
      'Yoga under wrap, memory': { name: 'yoga tagstamp', isGraphql: true },
      "Yoga's response cache": { name: 'yoga response cache', isGraphql: true },
      'no cache': { name: 'yoga', isGraphql: true, isUncached: true },
    },
    rows: [
      ['Yoga under wrap, memory', "Yoga's response cache"],
      ['Yoga under wrap, memory', 'no cache'],
    ],
  },
  {
    ...NO_HITS,
    servers: {
      'Express, bypassed': { ...inExpress, policy: { bypass: true } },
      'no cache': { name: 'express' },
      'Express, memory': inExpress,
      'itself with autoVary: false': { ...inExpress, policy: { autoVary: false } },
    },
    rows: [
      ['Express, bypassed', 'no cache'],
      ['Express, memory', 'no cache'],
      ['Express, memory', 'itself with autoVary: false'],
    ],
  },
  {
    ...NO_HITS,
    traffic: 'No hits, async handler',
    servers: {
      'no cache': { name: 'express', isAsync: true },
      'Express, memory': { ...inExpress, isAsync: true },
    },
    rows: [['Express, memory', 'no cache']],
  },
];

/** Two processes of the same code can differ by a fifth. Large groups would take too long. */
const startsOf = ({ servers }) => (Object.keys(servers).length <= 3 ? 3 : 1);

export async function* throughput({ rounds, isWanted, ...setup }) {
  for (const group of GROUPS) {
    const { traffic, servers, rows, isCharted, table = 'ratios' } = group;
    const wanted = rows.filter(([ours, theirs]) => isWanted(`${traffic} / ${ours} / ${theirs}`));
    const labels = Object.keys(servers).filter((label) => wanted.flat().includes(label));
    const starts = startsOf(group);
    const rates = Object.fromEntries(labels.map((label) => [label, []]));
    for (let start = 0; start < starts; start++) {
      const measured = await measure(group, labels, Math.ceil(rounds / starts), setup);
      for (const [index, label] of labels.entries()) rates[label].push(...measured[index]);
    }

    for (const [ours, theirs] of wanted) {
      const [a, b] = [rates[ours], rates[theirs]];
      const row = { table, traffic, ours, theirs, isCharted };
      yield { ...row, ratio: ratioOf(a, b), rates: [median(a), median(b)] };
    }
  }
}

/** Starts some of a group's servers, and returns the rate of each in each round. */
async function measure(group, labels, rounds, { node, redis }) {
  const { servers, bytes = 2048, load } = group;
  const contenders = [];
  for (const label of labels) {
    const server = servers[label];
    const settings = { ...server, redis: server.redis && redis.url, bytes, urls: PAGES };
    const contender = await Contender.start(node, settings);
    contenders.push(contender);
    if (load?.urls === 'uniform') await contender.requestEach(PAGES, load.headers);
    await contender.load(group.warmUp ?? 3, load);
  }

  const rates = await interleaved(rounds, contenders, async (contender) => {
    const { rate, runs, requests } = await contender.load(1, load);
    const { name, isUncached = group.isUncached } = contender.settings;
    // apicache-plus fails to store some pages.
    const mostRuns = name === 'apicache-plus' ? requests / 10 : 0;
    assert(isUncached ? runs >= requests : runs <= mostRuns, `${name} ran ${runs} times.`);
    assert.equal(contender.coding, contender.settings.coding ?? group.coding);
    return rate;
  });
  for (const contender of load?.urls === 'users' ? contenders : []) {
    assert.equal((await contender.counts()).runs, 1, 'The page was rendered more than once.');
  }
  await Promise.all(contenders.map((contender) => contender.stop()));
  await redis.admin.flushall();
  return rates;
}
