// Generated handlers mix all kinds of reads, and run at once while the numbers that they show are changed.
// The clock jumps between rounds, so real time can only make an entry end sooner.
const fc = require('fast-check');
const { serve } = require('../support/http');
const { newBlog, rowsOf, siteOn } = require('../support/postgres/site');
const { times } = require('../support/sync');
const { DRIVER_NAMES, useDrivers } = require('./drivers');
const { fetched } = require('./site');

const { open, servers } = useDrivers();

const FALLBACK = 200;
const SCHEMA = `
  CREATE TABLE numbers AS SELECT unnest('{row,role}'::text[]) AS name, 0 AS value;
  ALTER TABLE numbers ADD PRIMARY KEY (name);
  CREATE TABLE schedule (value int, publish_at timestamptz);
  INSERT INTO schedule SELECT n, now() + (n - 0.5) * interval '150 s' FROM generate_series(0, 99) n;`;

/** Each kind of read: how to `get` and `set` its number, and for how many seconds an old one is `allowed`. */
async function newWorld() {
  const clock = { now: 0 };
  const realNow = Date.now;
  jest.spyOn(Date, 'now').mockImplementation(() => realNow() + 1000 * clock.now);
  const inRow = (name) => ({
    get: async () =>
      (await rowsOf(pool, 'SELECT value FROM numbers WHERE name = $1', [name]))[0].value,
    set: (value) => pool.query('UPDATE numbers SET value = $1 WHERE name = $2', [value, name]),
    allowed: 0,
  });
  const role = inRow('role');
  const authorize = (req, _res, next) => role.get().then((it) => ((req.role = it), next()));
  const options = { ttl: 'auto', fallbackTtl: FALLBACK, upstream: [authorize] };
  const site = await siteOn(await newBlog(servers.postgres, SCHEMA), options);
  const { cache, pool } = site;

  async function inService(headers, allowed) {
    let value = 0;
    const { port } = await serve((_req, res) => {
      res.sendDate = false;
      res.writeHead(200, headers).end(String(value));
    });
    const get = async () => Number(await fetched(`http://127.0.0.1:${port}`));
    return { get, set: (it) => (value = it), allowed };
  }

  /** These two change with the clock, every 150 seconds. */
  const period = () => Math.floor(clock.now / 150);
  const PUBLISHED = 'SELECT max(value) FROM schedule WHERE publish_at <= $1';
  const start = realNow();
  const timed = {
    scheduled: {
      get: async () =>
        (await rowsOf(pool, PUBLISHED, [new Date(start + 150_000 * period())]))[0].max,
      allowed: FALLBACK,
    },
    sale: {
      get: () => (cache.freshUntil(new Date(start + 150_000 * (period() + 1))), period()),
      allowed: 0,
    },
  };
  const kinds = {
    row: inRow('row'),
    role: { ...role, get: (req) => req.role, isUpstream: true },
    lasting: await inService({ 'Cache-Control': 'max-age=100' }, 100),
    silent: await inService({}, FALLBACK),
    unstorable: await inService({ 'Cache-Control': 'no-store' }, 0),
    ...timed,
  };
  for (const name of DRIVER_NAMES) kinds[name] = { ...(await open(name)), allowed: FALLBACK };
  return { ...site, clock, kinds, period };
}

function scenarioFor(names, seed) {
  const read = fc.record({ name: fc.constantFrom(...names), isMemo: fc.boolean() });
  const route = fc.record({ reads: fc.array(read, { maxLength: 2 }), atOnce: fc.boolean() });
  const changed = fc.subarray(
    names.filter((it) => !['row', 'role', 'scheduled', 'sale'].includes(it)),
  );
  const round = fc.record({ changed, jump: fc.constantFrom(0, 60, 150) });
  const [routes, rounds] = [
    fc.sample(route, { seed, numRuns: 40 }),
    fc.sample(round, { seed, numRuns: 10 }),
  ];
  // Rows change seldom, since they drop every page.
  rounds[7].changed.push('role');
  rounds[8].changed.push('row');
  return { routes, rounds };
}

/** Returns the kinds that were shown for too long, and the outcomes of the pages that read only rows. */
async function run(seed) {
  const { cache, clock, kinds, page, period } = await newWorld();
  const { routes, rounds } = scenarioFor(Object.keys(kinds), seed);
  const memo = cache.memo('number', (name) => kinds[name].get());
  const pages = routes.map(({ reads, atOnce }) =>
    page(async (req) => {
      const all = [{ name: 'row' }, { name: 'role' }, ...reads];
      const get = async ({ name, isMemo }) => {
        return [
          name,
          await (isMemo && !kinds[name].isUpstream ? memo(name) : kinds[name].get(req)),
        ];
      };
      if (atOnce) return Promise.all(all.map(get));
      const shown = [];
      for (const read of all) shown.push(await get(read));
      return shown;
    }),
  );

  /** For each kind, when each of its numbers was replaced. */
  const ends = Object.fromEntries(Object.keys(kinds).map((name) => [name, []]));
  const [stale, plain] = [new Set(), []];
  async function visit(get, index) {
    const known = structuredClone(ends);
    const { body, outcome } = await get();
    for (const [name, value] of body)
      if (clock.now - known[name][value] >= kinds[name].allowed) stale.add(name);
    if (routes[index].reads.length === 0) plain.push(outcome);
  }
  async function change(name) {
    await kinds[name].set(ends[name].length + 1);
    ends[name].push(clock.now);
  }

  for (const [index, { changed, jump }] of rounds.entries()) {
    // The changes meet renderings in one round, and entries in the next.
    if (index % 2) await Promise.all(pages.map(visit));
    await Promise.all([...pages.map(visit), ...changed.map(change)]);
    await Promise.all(pages.map(visit));
    clock.now += jump;
    ends.sale = ends.scheduled = times(period(), (index) => 150 * (index + 1));
  }
  return { stale: [...stale], plain };
}

const SEEDS = times(Number(process.env.SEEDS ?? 3), (index) => index + 1);

test.each(SEEDS)(
  'no page is older than what it has read allows, with the seed %i',
  async (seed) => {
    const { stale, plain } = await run(seed);
    expect(stale).toEqual([]);
    expect(plain).not.toContain('untracked');
    expect(plain).toContain('hit');
  },
  120_000,
);

const replace = (file, name, result) =>
  jest.spyOn(require(`../../dist/${file}`), name).mockReturnValue(result);

test.each([
  ['services', 'unstorable', () => replace('auto/services/watch', 'watchServices', () => {})],
  [
    'connections',
    'ioredis|node-redis|postgres|mysql2|mongodb',
    () => replace('auto/connections/sockets', 'watchConnections'),
  ],
  ['reads before the cache', 'role', () => replace('auto/arrival', 'watchArrivals', () => {})],
  ['dates in queries', 'scheduled', () => replace('sources/shared/given-time', 'mayBeTime', false)],
  [
    'freshUntil',
    'sale',
    () =>
      jest
        .spyOn(require('../../dist/engine/scope').Scope.prototype, 'expiry')
        .mockReturnValue(Infinity),
  ],
])(
  'it finds one if %s are not watched',
  async (_name, kind, turnOff) => {
    turnOff();
    expect((await run(1)).stale).toContainEqual(expect.stringMatching(kind));
  },
  120_000,
);
