// Invisible, for reads by POST and QUERY: the same generated bodies go to an application with the cache
// and to one without. SEED=7 draws other scenarios, and RUNS=500 more of them.
const http = require('node:http');
const { gzipSync } = require('node:zlib');
const { createCache } = require('tagstamp');
const { listen, outcome } = require('../../support/http');
const { afterTest } = require('../../support/jest/cleanup');
const { EXPRESSES, KOAS, oneOf, onEachStore } = require('../../support/matrix');
const { randomFrom } = require('../../support/random');
const { signal, times, until } = require('../../support/sync');
const { BODY_METHODS, inExpress, inFastify, inKoa, turns, uninvited } = require('./body-apps');
const { Uploader } = require('./uploader');

const { SEED = 1, RUNS = 18 } = process.env;

/** More than a stream buffers, so that the cache has to keep the socket flowing. */
const LIMIT = 100_000;

const body = (type, content, coding) => ({
  bytes: Buffer.from(content),
  headers: { ...(type && { 'Content-Type': type }), ...(coding && { 'Content-Encoding': coding }) },
});
const json = (content, coding) => body('application/json', content, coding);
const form = (content) => body('application/x-www-form-urlencoded', content);
const text = (content, coding) => body('text/plain', content, coding);
const nested = (depth, leaf) => json(`${'['.repeat(depth)}${leaf}${']'.repeat(depth)}`);
const padded = (length, last) => json(`["${last.padStart(length - 4, 'x')}"]`);

/** The members of a family differ in little, so that a key which omits something confuses them. */
const FAMILIES = {
  json: [json('{"q":"é"}'), json('{"q":"è"}'), json('{"q": "é"}'), text('{"q":"é"}')],
  form: [form('q=a&page=1'), form('q=a&page=2'), text('q=a&page=1')],
  text: [text('é'), body('text/plain; charset=latin1', 'é'), text([0xfe]), text([0xff])],
  gzip: [json(gzipSync('[1]'), 'gzip'), json(gzipSync('[2]'), 'gzip'), json(gzipSync('[1]'))],
  malformed: [
    json('{"q":1}'),
    json('{"q":1'),
    json('{"q":1}', 'gzip'),
    body('image/png', '{"q":1}'),
  ],
  nested: [nested(90, 1), nested(150, 1), nested(150, 2), nested(30_000, 1)],
  empty: [json(''), json('{}'), form(''), body(undefined, '')],
  wide: [padded(80_000, 'a'), padded(80_000, 'b'), padded(LIMIT, 'a')],
  long: [padded(LIMIT + 1, 'a'), padded(3 * LIMIT, 'a'), padded(3 * LIMIT, 'b')],
};

/** What a server's `checkContinue` listener does, if it has one. */
const ON_CONTINUE = {
  absent: undefined,
  invites(req, res) {
    res.writeContinue();
    this.emit('request', req, res);
  },
  defers(req, res) {
    uninvited.add(res);
    this.listeners('request')[0](req, res);
  },
};

function scenarioOf(random, framework, run) {
  const { below, chance, early, pick, some, weighted } = random;
  const names = Object.keys(FAMILIES);
  const family = names[run % names.length];
  const paths = some(framework.paths, 2);
  const onContinue = pick(Object.keys(ON_CONTINUE));
  // A body that nobody has asked for would reset the connection, and the response might be lost.
  const manners = onContinue === 'defers' ? ['patiently'] : ['patiently', 'eagerly'];

  function request() {
    const sent = {
      path: early(paths),
      cuts: times(below(4), () => below(100)),
      /** The turns before each piece. */
      pause: pick([0, 0, 1, 3]),
      /** Whether the next request goes out before this one's response is in. */
      isPipelined: chance(0.5),
      /** Another client sends the same just before, but for so many pieces, and leaves so many turns later. */
      leaver: chance(0.25) && { withheld: pick([0, 0, 1, 2]), after: pick([0, 1, 2, 3, 5]) },
    };
    if (chance(0.05)) return { ...sent, ...body(undefined, ''), method: 'GET', framing: 'length' };
    return {
      ...sent,
      ...pick(FAMILIES[family]),
      method: early(BODY_METHODS),
      framing: weighted([6, 'length'], [6, 'chunks'], [1, 'trailers']),
      expects: chance(0.25) && pick(manners),
    };
  }
  const [delay, work] = [pick([0, 0, 1, 4]), pick([0, 2])];
  // It would make up for a header that the key lacks.
  const autoVary = run % 2 === 0;
  return { run, family, autoVary, onContinue, delay, work, requests: times(30, request) };
}

/** The cache adds `Age`, `Cache-Status` and an `ETag`. `Date` is the server's clock. */
function visible(response) {
  if (!response) return 'no response';
  const { age, etag, 'cache-status': _, date, ...headers } = response.headers;
  return { ...response, headers };
}

/** One server for all scenarios. `use` gives it the application and the listener of the next. */
async function startServer() {
  const server = http.createServer();
  // With no timeout, a connection that hangs fails the test, and an idle one stays.
  server.keepAliveTimeout = 0;
  const { port } = await listen(server);
  return {
    use(listener, { onContinue }) {
      server.removeAllListeners('request').removeAllListeners('checkContinue');
      server.on('request', listener);
      if (ON_CONTINUE[onContinue]) server.on('checkContinue', ON_CONTINUE[onContinue]);
    },
    connect() {
      const uploader = new Uploader(port);
      afterTest(() => uploader.leave());
      return uploader;
    },
  };
}

/** Plays a scenario, and returns each request with its two responses. */
async function play({ run, requests }, cached, plain) {
  const exchanges = [];
  let [ours, theirs] = [cached.connect(), plain.connect()];
  for (const [index, request] of requests.entries()) {
    const expected = await (await theirs.send(request)).response;
    if (request.leaver) {
      const leaver = cached.connect();
      const headers = { ...request.headers, 'X-Leaver': `${run}.${index}` };
      await leaver.send({ ...request, headers }, request.leaver.withheld);
      await turns(request.leaver.after);
      leaver.leave();
    }
    const { response } = await ours.send(request);
    exchanges.push({ request, expected, response });
    const isLast = expected.headers.connection === 'close';
    if (isLast || !request.isPipelined) await response;
    if (isLast) [ours, theirs] = [cached.connect(), plain.connect()];
  }
  for (const each of exchanges) each.actual = await each.response;
  for (const each of [ours, theirs]) each.leave();
  return exchanges;
}

/** The kinds of request of which some have to be hits. */
function kindsOf({ method, path, framing, expects, isPipelined, leaver }, { family, onContinue }) {
  if (method === 'GET') return [method];
  const left = leaver && (leaver.withheld ? 'left midway' : 'left afterwards');
  const expecting = expects && (onContinue === 'absent' ? 'expects' : 'expects of a listener');
  return [family, method, path, framing, expecting, left, isPipelined && 'pipelined'].filter(
    Boolean,
  );
}

/** Whether the manual lets the cache pass the request on because of its body. */
function mayBePassedOn({ bytes, path, framing, expects }, { family, onContinue }) {
  if (bytes.length > LIMIT || framing === 'trailers') return true;
  if (path === '/parser-first' && family === 'nested') return true;
  return expects && onContinue !== 'absent';
}

onEachStore(({ makeStore, redis }) => {
  test.each([
    ...oneOf(EXPRESSES, redis).map(([name, express]) => [name, inExpress(express)]),
    ...(redis ? [] : oneOf(KOAS)).map(([name, Koa]) => [name, inKoa(Koa)]),
    ['Fastify', inFastify],
  ])(
    'with %s, a client that sends bodies cannot tell the two apart',
    async (name, framework) => {
      const [cached, plain] = [await startServer(), await startServer()];
      const [hits, givenUp, errors] = [[], [], []];
      let total = 0;

      for (let run = 0; run < Number(RUNS); run++) {
        const scenario = scenarioOf(randomFrom(SEED, name, run), framework, run);
        const options = {
          ttl: '1h',
          methods: BODY_METHODS,
          maxRequestBytes: LIMIT,
          waitTimeout: '1h',
        };
        const cache = createCache({ ...options, autoVary: scenario.autoVary, store: makeStore() });
        cache.on('error', (error) => errors.push(error));
        afterTest(() => cache.close());
        const forLeavers = new Map();
        const onAnswer = ({ headers }, answer) => forLeavers.set(headers['x-leaver'], answer);
        cached.use(await framework.build({ ...scenario, onAnswer }, cache), scenario);
        plain.use(await framework.build(scenario), scenario);

        const exchanges = await play(scenario, cached, plain);
        for (const [index, { request, expected, actual }] of exchanges.entries()) {
          const { bytes, ...shown } = request;
          const status = actual?.headers['cache-status'];
          const where = JSON.stringify({
            index,
            ...scenario,
            requests: undefined,
            ...shown,
            length: bytes.length,
            status,
          });
          expect([where, visible(actual)]).toEqual([where, visible(expected)]);
          // A handler never runs on less than the whole input. After a delay, it may without the cache too.
          const forLeaver = (!scenario.delay && forLeavers.get(`${run}.${index}`)) || expected.body;
          expect([where, forLeaver]).toEqual([where, expected.body]);
          if (outcome(actual) === 'request-body' && !mayBePassedOn(request, scenario))
            givenUp.push(where);
          if (['hit', 'collapsed'].includes(outcome(actual))) hits.push(kindsOf(request, scenario));
        }
        total += exchanges.length;
      }

      expect(errors).toEqual([]);
      // The cache waits a second for a body, and a busy machine may stall for that long.
      expect(givenUp.slice(3)).toEqual([]);
      // A cache that never answered would pass too.
      expect(hits.length / total).toBeGreaterThan(0.25);
      const count = (kind) => hits.filter((kinds) => kinds.includes(kind)).length;
      const { long, ...cacheable } = FAMILIES;
      const kinds = [
        ...[...Object.keys(cacheable), ...BODY_METHODS, ...framework.paths],
        ...['length', 'chunks', 'pipelined', 'expects', 'left midway', 'left afterwards'],
      ];
      expect(kinds.filter((kind) => count(kind) < 3)).toEqual([]);
      expect([count('long'), count('trailers')]).toEqual([0, 0]);
    },
    120_000,
  );
});

test('a hit that waits behind another response comes after its 100 Continue', async () => {
  const cache = createCache({ ttl: '1h', methods: ['POST'] });
  afterTest(() => cache.close());
  const [server, released] = [await startServer(), signal()];
  const search = cache.wrap((_req, res) => res.end('found'));
  server.use((req, res) => {
    if (req.url === '/slow') return released.then(() => res.end());
    if (req.headers.expect) until(() => res.writableEnded).then(released.fire);
    return search(req, res);
  }, {});

  const client = server.connect();
  const request = { ...json('{}'), method: 'POST', path: '/', framing: 'length', cuts: [] };
  await (
    await client.send(request)
  ).response;
  await client.send({ ...request, path: '/slow' });
  const hit = await (await client.send({ ...request, expects: 'eagerly' })).response;
  expect([outcome(hit), hit.continues, hit.body]).toEqual(['hit', 1, 'found']);
});
