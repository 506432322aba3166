// Invisible: the same generated requests go to an application with the cache and to one without.
const { mkdtempSync, rmSync, writeFileSync } = require('node:fs');
const { tmpdir } = require('node:os');
const path = require('node:path');
const { isDeepStrictEqual } = require('node:util');
const compression = require('compression');
const cors = require('cors');
const session = require('express-session');
const fc = require('fast-check');
const helmet = require('helmet');
const { createCache } = require('tagstamp');
const { decoded, outcome, serve } = require('./support/http');
const { onEachStack } = require('./support/matrix');

const LONG = 'compressible '.repeat(200);
const MIDDLEWARE = ['cache', 'helmet', 'cors', 'compression', 'session', 'files', 'lastingFiles'];
const FILES = ['/files/long.txt', '/files/short.css', '/lasting/long.txt', '/files/none'];
const PAGES = ['/page', '/page?q=1', '/data', '/stream', '/own-tag', '/me', '/moved', '/broken'];

const sometimes = (...values) => fc.constantFrom(undefined, ...values);

/** What a client sends with each of its requests. */
const visitor = fc.record({
  Origin: sometimes('https://a.example', 'https://other.example'),
  'Accept-Encoding': sometimes('gzip', 'br, gzip'),
  'Accept-Language': sometimes('fr'),
});
const request = fc.record({
  who: fc.nat(1),
  page: fc.nat(2),
  act: fc.oneof(
    { weight: 8, arbitrary: fc.constant('get') },
    { weight: 3, arbitrary: fc.constant('revalidate') },
    { weight: 3, arbitrary: fc.constantFrom('head', 'range', 'preflight', 'write') },
    { weight: 1, arbitrary: fc.constantFrom('logIn', 'logOut') },
  ),
});
const scenario = fc.record({
  order: fc.shuffledSubarray(MIDDLEWARE, { minLength: MIDDLEWARE.length }),
  // Few pages and visitors, so that requests meet each other's entries.
  paths: fc.array(fc.constantFrom(...FILES, ...PAGES), { minLength: 3, maxLength: 3 }),
  visitors: fc.tuple(visitor, visitor),
  requests: fc.array(request, { minLength: 15, maxLength: 30 }),
});

let folder;
beforeAll(() => {
  folder = mkdtempSync(path.join(tmpdir(), 'tagstamp-differential-'));
  writeFileSync(path.join(folder, 'long.txt'), LONG);
  writeFileSync(path.join(folder, 'short.css'), 'p {}');
});
afterAll(() => rmSync(folder, { recursive: true }));

function application(express, order, cached) {
  let version = 1;
  const parts = {
    cache: [cached],
    helmet: [helmet()],
    cors: [cors({ origin: ['https://a.example'] })],
    compression: [compression()],
    session: [
      session({
        secret: 'test',
        resave: false,
        saveUninitialized: false,
        genid: (req) => req.originalUrl,
      }),
    ],
    files: ['/files', express.static(folder)],
    lastingFiles: ['/lasting', express.static(folder, { maxAge: '1h' })],
  };
  const app = express().set('env', 'test');
  for (const name of order) app.use(...parts[name]);

  return app
    .get('/page', (req, res) =>
      res
        .vary('Accept-Language')
        .send(`${req.acceptsLanguages('en', 'fr')} ${version} ${req.url} ${LONG}`),
    )
    .get('/data', (_req, res) => res.links({ next: '/2' }).json({ version }))
    .get('/stream', (_req, res) => void [res.type('text').write(LONG), res.end(String(version))])
    .get('/own-tag', (_req, res) =>
      res.set({ ETag: `"${version}"`, 'Cache-Control': 'no-cache' }).send(LONG + version),
    )
    .get('/me', (req, res) => res.send(req.session.user ?? 'nobody'))
    .get('/moved', (_req, res) => res.redirect('/page'))
    .get('/broken', (_req, res) => res.sendStatus(500))
    .get('/log-in', (req, res) => res.send((req.session.user = req.query.as)))
    .post('/write', (_req, res) => res.json(++version));
}

/** All that promise 4 covers. `Date` is the server's clock, and a body may be framed either way. */
function visible(res, method) {
  const { age, etag, 'cache-status': _, date, ...headers } = res.headers;
  const { 'content-length': length, 'transfer-encoding': framing, ...rest } = headers;
  // HEAD should describe the GET (RFC 9110 §9.3.2). The cache's does; `compression` skips HEAD.
  if (method === 'HEAD') delete rest['content-encoding'];
  // A 304 has to have the 200's Vary (RFC 9110 §15.4.5). The cache's does; `compression` omits it.
  if (res.status === 304)
    rest.vary =
      rest.vary
        ?.split(', ')
        .filter((name) => name !== 'Accept-Encoding')
        .join() || undefined;
  const text = res.body.length > 0 ? decoded(res) : '';
  return { status: res.status, message: res.statusMessage, headers: rest, text };
}

onEachStack(({ express, makeStore }) => {
  /** Returns how often each outcome came about. `meddle` wraps the cache's middleware. */
  async function search(numRuns, meddle = (cached) => cached) {
    const apps = {};
    const cached = await serve((req, res) => apps.cached(req, res));
    const plain = await serve((req, res) => apps.plain(req, res));
    const counts = {};

    async function play({ order, paths, visitors, requests }) {
      const cache = createCache({
        store: makeStore(),
        ttl: '1h',
        tags: ['all'],
        invalidates: ['all'],
      });
      apps.cached = application(express, order, meddle(cache.express()));
      apps.plain = application(express, order, (_req, _res, next) => next());
      const [cookies, etags] = [[], {}];

      for (const { who, page, act } of requests) {
        const url = paths[page];
        const [target, extra, method = 'GET'] = {
          get: [url],
          revalidate: [url, { 'If-None-Match': etags[url] }],
          head: [url, {}, 'HEAD'],
          // Only files answer ranges without the cache, and `compression` would garble those.
          range: [url, FILES.includes(url) && { Range: 'bytes=1-2', 'Accept-Encoding': undefined }],
          preflight: [url, { 'Access-Control-Request-Method': 'PUT' }, 'OPTIONS'],
          write: ['/write', {}, 'POST'],
          logIn: [`/log-in?as=user${who}`],
          logOut: [url, { Cookie: (cookies[who] = act === 'logOut' ? undefined : cookies[who]) }],
        }[act];
        const all = { Host: 'shop.example', Cookie: cookies[who], ...visitors[who], ...extra };
        const headers = Object.fromEntries(Object.entries(all).filter(([, value]) => value));

        const expected = await plain.raw(target, headers, { method });
        const actual = await cached.raw(target, headers, { method });
        const views = [actual, expected].map((res) => visible(res, method));
        if (!isDeepStrictEqual(...views)) {
          const shown = JSON.stringify([target, headers, ...views]);
          throw new Error(
            `Visible: ${act} ${actual.headers['cache-status']} ${shown.replaceAll(LONG, '…')}`,
          );
        }
        cookies[who] = expected.headers['set-cookie']?.[0].split(';')[0] ?? cookies[who];
        etags[target] = expected.headers.etag;
        const kind = /fwd-status=304/.test(actual.headers['cache-status'])
          ? 'confirmed'
          : outcome(actual);
        counts[kind] = (counts[kind] ?? 0) + 1;
      }
      await cache.close();
    }

    await fc.assert(fc.asyncProperty(scenario, play), { seed: 1, numRuns, endOnFailure: true });
    return counts;
  }

  test('a client cannot tell the two apart', async () => {
    const counts = await search(120);
    // A cache that never answered would pass too.
    expect(counts.hit).toBeGreaterThan(300);
    expect(Math.min(counts.confirmed, counts.cookie)).toBeGreaterThan(30);
  }, 120_000);

  test('it can where the cache overlooks cookies', async () => {
    const overlooking = (cached) => (req, res, next) => {
      const { cookie } = req.headers;
      Object.assign(req, { rawHeaders: [] }).headers.cookie = undefined;
      cached(req, res, () => void [(req.headers.cookie = cookie), next()]);
    };
    await expect(search(120, overlooking)).rejects.toMatchObject({
      cause: { message: expect.stringMatching(/^Visible: .*"text":"(user|nobody)/) },
    });
  }, 120_000);
});
