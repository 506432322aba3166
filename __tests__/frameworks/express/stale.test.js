// stale-if-error, revalidation and background refreshes, among real middleware.
const { writeFileSync, mkdtempSync, rmSync } = require('node:fs');
const { tmpdir } = require('node:os');
const path = require('node:path');
const compression = require('compression');
const session = require('express-session');
const helmet = require('helmet');
const { afterTest } = require('../../support/jest/cleanup');
const { expectEachCoding } = require('../../support/codings');
const { decoded, outcome, outcomes } = require('../../support/http');
const { counter, onEachStack } = require('../../support/matrix');
const { barrier, lookups, record, signal } = require('../../support/sync');

const AGED = { 'Cache-Control': 'max-age=60', Age: '100' };
const TEXT = 'compressible '.repeat(400);
const GZIP = { 'Accept-Encoding': 'gzip' };

onEachStack(({ express, start, site, makeStore }) => {
  describe.each(['before', 'after'])('with compression and sessions %s the cache', (at) => {
    const among = (options, handler) =>
      start(options, (app, cache) => {
        const others = [
          compression(),
          session({ secret: 'test', resave: false, saveUninitialized: false }),
        ];
        app.use(
          at === 'before' ? [...others, cache.express()] : [cache.express(), ...others],
          handler,
        );
      });

    test.each([
      ['a throw', () => JSON.parse('')],
      ['a long error page', (res) => res.status(500).send('sorry '.repeat(400))],
      ['a 304', (res) => res.set('ETag', '"1"').send('ignored')],
    ])('a stale entry stands in for %s', async (_name, later) => {
      let runs = 0;
      const { client } = await among({ staleIfError: 600 }, (_req, res) =>
        ++runs > 1 ? later(res) : res.set({ ...AGED, ETag: '"1"' }).send(TEXT),
      );
      for (let round = 0; round < 3; round++) {
        const res = await client.raw('/', GZIP);
        expect([res.status, res.headers['content-encoding'], decoded(res)]).toEqual([
          200,
          'gzip',
          TEXT,
        ]);
      }
    });

    test('a confirmed entry keeps the connection open', async () => {
      const { client } = await among({}, (_req, res) =>
        res.set({ ...AGED, ETag: '"1"' }).send(TEXT),
      );
      const wire = client.connect();
      for (let round = 0; round < 3; round++)
        expect(decoded(await wire.send('/', GZIP))).toBe(TEXT);
    });

    test('a conditional request fills the cache', async () => {
      const { client } = await among({ ttl: 60 }, (_req, res) => res.set('ETag', '"1"').send(TEXT));
      const first = await client.raw('/', { ...GZIP, 'If-None-Match': '"1"' });
      const second = await client.raw('/', GZIP);
      expect([first.status, outcome(second), decoded(second)]).toEqual([304, 'hit', TEXT]);
    });

    test('`compress` compresses nothing twice, and no range', async () => {
      const { client } = await among({ ttl: 60, compress: true }, (_req, res) => res.send(TEXT));
      await expectEachCoding(client, TEXT);
      const part = await client.raw('/', { ...GZIP, Range: 'bytes=0-1999' });
      const [, last] = /-(\d+)\//.exec(part.headers['content-range']);
      expect(part.body).toHaveLength(Number(last) + 1);
    });
  });

  test('express.static is asked each time, and a changed file shows at once', async () => {
    const folder = mkdtempSync(path.join(tmpdir(), 'tagstamp-static-'));
    afterTest(() => rmSync(folder, { recursive: true }));
    const { client } = await site({ ttl: 60 }, (app) => app.use(express.static(folder)));
    for (const text of ['one', 'three']) {
      writeFileSync(path.join(folder, 'a.txt'), text);
      const [first, second] = [await client.raw('/a.txt'), await client.raw('/a.txt')];
      expect([first.text, second.text, second.headers['content-type']]).toEqual([
        text,
        text,
        first.headers['content-type'],
      ]);
      expect(second.headers['cache-status']).toContain('fwd-status=304');
    }
  });

  test('an ETag that Express hashed from the body is not worth asking about', async () => {
    const { client } = await site({}, (app) => app.use((_req, res) => res.set(AGED).send('page')));
    expect(await outcomes(client, '/')).toEqual(['expired', 'expired']);
  });

  test('a refresh stays in the partition that authentication gives it', async () => {
    let runs = 0;
    const options = { ttl: 60, staleWhileRevalidate: 600, partition: (req) => req.user };
    const { client, cache } = await start(options, (app, cache) => {
      app.use((req, _res, next) => {
        req.user = req.headers.authorization;
        delete req.headers.authorization;
        next();
      });
      app.get('/', cache.express(), (req, res) => res.send(`${req.user} ${++runs}`));
    });
    const as = async (Authorization) => (await client.raw('/', { Authorization })).text;
    await as('ann');
    await as('bob');
    await cache.invalidate('path:/', { soft: true });
    const stored = new Promise((resolve) => cache.on('store', () => runs === 3 && resolve()));
    expect(await as('bob')).toBe('bob 2');
    await stored;
    expect([await as('bob'), await as('ann')]).toEqual(['bob 3', 'ann 1']);
  });

  test('where upstream turns the refresh away, a later request renders', async () => {
    const used = new Set();
    const { client, cache } = await start({ ttl: 60, staleWhileRevalidate: 600 }, (app, cache) => {
      app.use((req, res, next) =>
        used.size === used.add(req.get('X-Once')).size ? res.sendStatus(401) : next(),
      );
      app.use(cache.express(), counter());
    });
    const ask = async (token) => (await client.raw('/', { 'X-Once': token })).text;
    await ask('first');
    await cache.invalidate('path:/', { soft: true });
    let text = '1';
    for (let tries = 0; tries < 200 && text === '1'; tries++) text = await ask(tries);
    expect(text).toBe('2');
  });

  test('requests that pass two middlewares share one rendering', async () => {
    const store = makeStore();
    const [hasBegun, mayEnd] = [signal(), signal()];
    const handler = jest.fn(
      (_req, res) => void [hasBegun.fire(), mayEnd.then(() => res.send('page'))],
    );
    const { client } = await site({ ttl: 60, waitTimeout: '1h', store }, (app, cache) =>
      app.get('/', cache.express(), handler),
    );
    const first = client.raw('/');
    await hasBegun;
    const haveLooked = lookups(store, 10);
    const others = [1, 2, 3, 4, 5].map(() => client.raw('/'));
    await haveLooked;
    mayEnd.fire();
    await Promise.all([first, ...others]);
    expect(handler).toHaveBeenCalledTimes(1);
  });

  test('a write that is held back has ended, as far as the application can tell', async () => {
    const seen = [];
    const { client, cache } = await site({}, (app, cache) =>
      app.post('/:id', cache.express({ invalidates: ['item:{id}'] }), (_req, res, next) => {
        res.status(201).json({ ok: true });
        seen.push(res.headersSent, res.writableEnded);
        next();
      }),
    );
    const events = record(cache, 'invalidate');
    await client.request('post', '/7').expect(201, { ok: true });
    expect([seen, events.map(({ tags }) => tags)]).toEqual([[true, true], [['path:/7', 'item:7']]]);
  });

  test.each(['before', 'after'])(
    "a page with helmet's nonce, set %s the cache, is never shared",
    async (at) => {
      let nonces = 0;
      const scriptSrc = [(_req, res) => `'nonce-${(res.locals.nonce = ++nonces)}'`];
      const both = (cache) => [
        helmet({ contentSecurityPolicy: { directives: { scriptSrc } } }),
        cache.express(),
      ];
      let meet = () => {};
      const { client } = await start({ ttl: 60, waitTimeout: '1h' }, (app, cache) =>
        app.use(at === 'before' ? both(cache) : both(cache).reverse(), async (_req, res) => {
          await meet();
          res.send(`'nonce-${res.locals.nonce}'`);
        }),
      );
      const first = await client.raw('/');
      meet = barrier(2);
      for (const res of [first, ...(await Promise.all([client.raw('/'), client.raw('/')]))]) {
        expect(outcome(res)).toBe('csp-nonce');
        expect(res.headers['content-security-policy']).toContain(res.text);
      }
    },
  );
});
