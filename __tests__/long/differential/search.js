// Invisible: the same generated requests go to an application with the cache and to one without.
const { EventEmitter, once } = require('node:events');
const { mkdtempSync, rmSync, writeFileSync } = require('node:fs');
const { tmpdir } = require('node:os');
const path = require('node:path');
const { setImmediate: tick } = require('node:timers/promises');
const { isDeepStrictEqual } = require('node:util');
const fc = require('fast-check');
const { FILES, FRAGMENTS, LONG, PAGES, UPSTREAM } = require('./pages');
const { decoded, outcome, serve } = require('../../support/http');
const { next } = require('../../support/sync');

const sometimes = (...values) => fc.constantFrom(undefined, ...values);
const often = (weight, ...values) => ({ weight, arbitrary: fc.constantFrom(...values) });

/** What a client sends with each of its requests. */
const visitor = fc.record({
  Origin: sometimes('https://a.example', 'https://other.example'),
  'Accept-Encoding': sometimes('gzip', 'br, gzip'),
  'Accept-Language': sometimes('fr'),
  'X-Role': sometimes('admin'),
  Authorization: fc.oneof(often(4, undefined), often(1, 'ann', 'bob')),
});
const request = fc.record({
  who: fc.nat(1),
  page: fc.nat(2),
  act: fc.oneof(
    often(16, 'get'),
    often(6, 'revalidate'),
    often(6, 'head', 'range', 'preflight', 'write', 'publish'),
    often(3, 'logIn', 'logOut', 'abandonWrite', 'stall'),
  ),
  upstream: fc.oneof(often(2, undefined), often(1, ...Object.keys(UPSTREAM))),
  /** Whether the next request goes out before this one's response is in. */
  isPipelined: fc.boolean(),
  /** Another client sends the same just before, twice in a row, and leaves after so many turns. */
  leavesAfter: fc.oneof(often(5, undefined), often(1, 0, 1, 2, 3, 5)),
});
const scenarioFor = ({ structure, files = [] }, pages = [...files, ...PAGES]) =>
  fc.record({
    ...structure,
    // Few pages and visitors, so that requests meet each other's entries.
    paths: fc.array(fc.constantFrom(...pages), { minLength: 3, maxLength: 3 }),
    visitors: fc.tuple(visitor, visitor),
    requests: fc.array(request, { minLength: 15, maxLength: 30 }),
  });

/** These change what others get, so nothing else is under way beside them. */
const CHANGES = ['write', 'publish', 'abandonWrite', 'logIn'];

let folder;
beforeAll(() => {
  folder = mkdtempSync(path.join(tmpdir(), 'tagstamp-differential-'));
  writeFileSync(path.join(folder, 'long.txt'), LONG);
  writeFileSync(path.join(folder, 'short.css'), 'p {}');
});
afterAll(() => rmSync(folder, { recursive: true }));

/** All that promise 4 covers. `Date` is the server's clock, and a body may be framed either way. */
function visible(res, method, isAssembled) {
  const { age, etag, 'cache-status': _, date, ...headers } = res.headers;
  const { 'content-length': length, 'transfer-encoding': framing, ...rest } = headers;
  // HEAD should describe the GET (RFC 9110 §9.3.2). The cache's does; `compression` skips HEAD.
  // A page with fragments may come in another coding.
  if (method === 'HEAD' || isAssembled) delete rest['content-encoding'];
  // A 304 has to have the 200's Vary (RFC 9110 §15.4.5). The cache's does; `compression` omits it.
  if (res.status === 304 || isAssembled)
    rest.vary =
      rest.vary
        ?.split(', ')
        .filter((name) => name.toLowerCase() !== 'accept-encoding')
        .join() || undefined;
  const text = res.body.length > 0 ? decoded(res) : '';
  return { status: res.status, message: res.statusMessage, headers: rest, text };
}

const hasFragments = (url) => /^\/(shell|assembled)/.test(url);

function compare(actual, expected, { act, target, headers, method }) {
  const views = [actual, expected].map((res) => visible(res, method, hasFragments(target)));
  // A 304 should describe no body. The cache's does not; Fastify leaves a hook's type in place.
  if (actual.status === 304 && !actual.headers['content-type'])
    delete views[1].headers['content-type'];
  if (isDeepStrictEqual(...views)) return;
  const [ours, theirs] = views.map(({ headers, ...rest }) => ({ ...rest, ...headers }));
  const names = Object.keys({ ...ours, ...theirs }).filter((name) => ours[name] !== theirs[name]);
  const differences = [ours, theirs].map((view) =>
    Object.fromEntries(names.map((name) => [name, view[name]])),
  );
  const shown = JSON.stringify([target, headers, ...differences]).replaceAll(LONG, '…');
  throw new Error(`Visible: ${act} ${actual.headers['cache-status']} ${shown}`);
}

/** What a step sends. `known` has the cookies and tags that the clients have been given. */
function requestFor({ who, page, act, upstream }, { paths, visitors }, known) {
  const url = paths[page];
  if (act === 'logOut') known.cookies[who] = undefined;
  const [target = url, extra, method = 'GET'] =
    {
      revalidate: [url, { 'If-None-Match': known.etags[url] }],
      head: [url, {}, 'HEAD'],
      // Only files answer ranges without the cache, and `compression` would garble those.
      range: [
        url,
        FILES.includes(url) && {
          Range: page ? 'bytes=1-2' : 'bytes=0-',
          'Accept-Encoding': undefined,
        },
      ],
      preflight: [url, { 'Access-Control-Request-Method': 'PUT' }, 'OPTIONS'],
      write: ['/write', {}, 'POST'],
      abandonWrite: ['/slow-write', {}, 'POST'],
      publish: ['/publish'],
      logIn: [`/log-in?as=user${who}`],
      stall: ['/large', { 'X-Upstream': undefined }],
    }[act] ?? [];
  const own = { Cookie: known.cookies[who], 'X-Upstream': upstream, ...visitors[who] };
  const all = Object.entries({ Host: 'shop.example', ...own, ...extra });
  return { act, target, method, headers: Object.fromEntries(all.filter(([, value]) => value)) };
}

/**
 * `framework.structure` has arbitraries for the ways to put an application together. `framework.build`
 * makes one, with a cache if it is given `options`, and returns `{ listener, cache }`.
 */
function differentialTests(framework, makeStore) {
  /** Returns how often each outcome came about. */
  async function search(numRuns, policy, pages) {
    const apps = {};
    const cached = await serve((req, res) => apps.cached(req, res));
    const plain = await serve((req, res) => apps.plain(req, res));
    const writes = new EventEmitter();
    const counts = {};
    let latest;
    const count = (kind) => (counts[kind] = (counts[kind] ?? 0) + 1);

    async function leave({ target, headers, method }, turns) {
      const wire = cached.connect();
      await once(wire.socket, 'connect');
      for (let copy = 0; copy < 2; copy++) wire.send(target, headers, { method });
      for (let turn = 0; turn < turns; turn++) await tick();
      wire.leave();
      count('left');
    }

    async function abandonWrite({ target, headers, method }, cache) {
      const [wire, invalidated] = [cached.connect(), next(cache, 'invalidate')];
      wire.send(target, { ...headers, 'X-Leaves': '1' }, { method });
      await once(writes, 'begun');
      wire.leave();
      await Promise.all([invalidated, plain.raw(target, headers, { method })]);
      count('abandoned');
    }

    async function stall({ target, headers }) {
      const stalled = await cached.open(target, headers);
      const [actual, expected] = [
        await cached.raw(target, headers),
        await plain.raw(target, headers),
      ];
      if (!actual.body.equals(expected.body)) throw new Error('Visible: stall');
      stalled.destroy();
      count('stalled');
    }

    async function play(scenario) {
      const options = { ttl: '1h', tags: ['all'], invalidates: ['all'], waitTimeout: '1h' };
      const build = (options) => framework.build(scenario, { folder, writes, options });
      const { listener, cache } = await build({
        ...options,
        ...FRAGMENTS,
        ...policy,
        store: makeStore(),
      });
      apps.cached = listener;
      latest = cache;
      apps.plain = (await build()).listener;
      const known = { cookies: [], etags: {}, texts: {} };
      const [wire, plainWire] = [cached.connect(), plain.connect()];
      const unsent = [];

      /** Only the cache knows such a page's ETag. A client may send one that it got as another user. */
      function compareAssembled(actual, expected, sent) {
        const { text } = visible(expected);
        if (actual.status !== 304) compare(actual, expected, sent);
        else if (known.texts[actual.headers.etag] !== text)
          throw new Error(`Visible: 304 for ${sent.target}`);
        if (sent.method !== 'GET') return;
        known.etags[sent.target] = actual.headers.etag;
        known.texts[actual.headers.etag] = text;
        if (outcome(actual) === 'hit' && /user\d|ann|bob/.test(text)) count('personal');
      }

      /** Sends the requests that have gathered, one behind the other on the connection. */
      async function flush() {
        if (unsent.length > 1) count('pipelined');
        const checks = unsent.splice(0).map(async ({ sent, expected }) => {
          const actual = await wire.send(sent.target, sent.headers, sent);
          if (hasFragments(sent.target)) compareAssembled(actual, expected, sent);
          else compare(actual, expected, sent);
          count(
            /fwd-status=304/.test(actual.headers['cache-status']) ? 'confirmed' : outcome(actual),
          );
        });
        await Promise.all(checks);
      }

      for (const step of scenario.requests) {
        const isChange = CHANGES.includes(step.act);
        if (isChange) await flush();
        const sent = requestFor(step, scenario, known);
        if (step.act === 'abandonWrite') await abandonWrite(sent, cache);
        else if (step.act === 'stall') await stall(sent);
        else {
          if (!isChange && step.leavesAfter !== undefined) await leave(sent, step.leavesAfter);
          const expected = await plainWire.send(sent.target, sent.headers, sent);
          known.cookies[step.who] =
            expected.headers['set-cookie']?.split(';')[0] ?? known.cookies[step.who];
          if (!hasFragments(sent.target)) known.etags[sent.target] = expected.headers.etag;
          unsent.push({ sent, expected });
          if (isChange || !step.isPipelined) await flush();
        }
      }
      await flush();
      for (const each of [wire, plainWire]) each.leave();
    }

    /** Also after a difference, since a request may still be under way when the store closes. */
    const closeCache = () => latest?.on('error', () => {}).close();
    const property = fc.asyncProperty(scenarioFor(framework, pages), (it) =>
      play(it).finally(closeCache),
    );
    await fc.assert(property, { seed: 1, numRuns, endOnFailure: true });
    return counts;
  }

  test('a client cannot tell the two apart', async () => {
    const counts = await search(150);
    // A cache that never answered would pass too.
    expect(counts.hit).toBeGreaterThan(300);
    expect(Math.min(counts.cookie, counts.left, counts.pipelined)).toBeGreaterThan(30);
    expect(Math.min(counts.confirmed, counts.abandoned, counts.stalled)).toBeGreaterThan(30);
    expect(counts.personal).toBeGreaterThan(15);
  }, 300_000);

  test('it can where the cache overlooks cookies', async () => {
    await expect(search(150, { cookies: { only: ['other'] } }, ['/me'])).rejects.toMatchObject({
      cause: { message: expect.stringMatching(/^Visible: .*"\/me".*"(user.|nobody)"/) },
    });
  }, 300_000);
}

// eslint-disable-next-line jest/no-export -- this is no test file
module.exports = { differentialTests };
