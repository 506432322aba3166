const { readFileSync } = require('node:fs');
const session = require('express-session');
const { outcome, outcomes } = require('../../support/http');
const { counter, onEachStack } = require('../../support/matrix');
const { record } = require('../../support/sync');

const CREDENTIALS = [
  ['Authorization', 'authorization'],
  ['X-API-Key', 'api-key'],
  ['Cookie', 'cookie'],
];

const whoami = (header) => (req, res) => res.send(req.get(header) ?? 'anonymous');

onEachStack(({ start, site }) => {
  describe.each(CREDENTIALS)('a request with %s', (header, reason) => {
    test.each([
      [['user=a', 'user=b', 'anonymous', 'user=a', 'anonymous']],
      [['anonymous', 'user=a', 'user=b', 'anonymous']],
    ])('gets its own answer, in the order %j', async (visitors) => {
      const { client } = await site({ ttl: 60 }, (app) => app.get('/me', whoami(header)));
      let res;
      for (const visitor of visitors) {
        res = await client.get('/me', visitor === 'anonymous' ? {} : { [header]: visitor });
        expect(res.text).toBe(visitor);
      }
      expect(outcome(res)).toBe('hit');
      const personal = await client.get('/me', { [header]: 'user=a' });
      expect(personal.headers['cache-status']).toBe(`tagstamp; fwd=bypass; detail=${reason}`);
    });

    test.each(['public', 's-maxage=60'])('shares a response that says %s', async (directive) => {
      const { client } = await site({ ttl: 60 }, (app) =>
        app.get('/', counter({ 'Cache-Control': directive })),
      );
      expect(outcome(await client.get('/', { [header]: 'user=a' }))).toBe('stored');
      expect(outcome(await client.get('/', { [header]: 'user=b' }))).toBe('hit');
      expect(outcome(await client.get('/'))).toBe('hit');
    });

    test('does not share a response that has only a max-age', async () => {
      const { client } = await site({}, (app) =>
        app.get('/', counter({ 'Cache-Control': 'max-age=60' })),
      );
      expect(await outcomes(client, '/', { [header]: 'user=a' })).toEqual([reason, reason]);
    });
  });

  test.each(['before', 'after'])(
    'two new clients get two sessions, set %s the cache',
    async (at) => {
      const sessions = session({ secret: 'test', resave: false, saveUninitialized: true });
      const { client } = await start({ ttl: 60 }, (app, cache) => {
        app.use(at === 'before' ? [sessions, cache.express()] : [cache.express(), sessions]);
        app.get('/', (req, res) => res.send(req.sessionID));
      });
      const [first, second] = [await client.get('/'), await client.get('/')];
      expect(second.text).not.toBe(first.text);
      for (const res of [first, second]) {
        expect(res.headers['set-cookie']).toEqual([expect.stringContaining(res.text)]);
        expect(outcome(res)).toBe('set-cookie');
      }
    },
  );

  test('a session that sets no cookie leaves the page cacheable and whole', async () => {
    const { client } = await start({ ttl: 60 }, (app, cache) => {
      app.use(session({ secret: 'test', resave: false, saveUninitialized: false }));
      app.get('/', cache.express(), (_req, res) => res.send('page'));
    });
    await client.get('/');
    const res = await client.get('/');
    expect([outcome(res), res.text]).toEqual(['hit', 'page']);
  });

  describe.each(['the handler', 'upstream middleware'])('where %s sets', (who) => {
    test.each([
      ['Set-Cookie', 'csrf=1', 'set-cookie'],
      ['Set-Cookie', 'nameless; Path=/', 'set-cookie'],
      ['Cache-Control', 'public, No-Store, max-age=60', 'no-store'],
      ['Cache-Control', 'private', 'private'],
      ['Cache-Control', 'max-age=60; private', 'private'],
      ['Cache-Control', 'private="X-User", max-age=60', 'private'],
      ['Cache-Control', 'no-cache', 'no-cache'],
      ['Vary', 'Origin, *', 'vary-star'],
      ['Content-Security-Policy', "script-src 'nonce-abc'", 'csp-nonce'],
      ['Content-Security-Policy-Report-Only', "script-src 'NONCE-abc'", 'csp-nonce'],
    ])('%s: %s, nothing is stored', async (name, value, reason) => {
      const { client } = await start({ ttl: 60 }, (app, cache) => {
        const set = (_req, res, next) => {
          res.set(name, value);
          next();
        };
        const order = who === 'the handler' ? [cache.express(), set] : [set, cache.express()];
        app.get('/', order, counter());
      });
      expect(await outcomes(client, '/')).toEqual([reason, reason]);
    });
  });

  test('ignored cookies are not personal, and are never replayed', async () => {
    const { client } = await site({ ttl: 60, cookies: { ignore: ['_ga*', 'a*b*c'] } }, (app) =>
      app.get('/', counter({ 'Set-Cookie': '_gat=1' })),
    );
    const first = await client.get('/', { Cookie: '_ga=1; _ga_X=2' });
    expect([outcome(first), first.headers['set-cookie']]).toEqual(['stored', ['_gat=1']]);
    const second = await client.get('/', { Cookie: 'a-b-c=1;' });
    expect([outcome(second), second.headers['set-cookie']]).toEqual(['hit', undefined]);
    for (const Cookie of ['_ga=1; sid=2', 'x_ga=1', '_GA=1', '_ga', 'ac=1']) {
      expect(outcome(await client.get('/', { Cookie }))).toBe('cookie');
    }
  });

  test("ignoring '*' ignores every cookie, but no other credential", async () => {
    const { client } = await site({ ttl: 60, cookies: { ignore: ['*'] } }, (app) =>
      app.get('/', counter()),
    );
    expect(await outcomes(client, '/', { Cookie: 'sid=1; bare' })).toEqual(['stored', 'hit']);
    expect(outcome(await client.get('/', { Authorization: 'a' }))).toBe('authorization');
  });

  test("upstream's `public` for visitors does not give their page to a member", async () => {
    const { client } = await start({}, (app, cache) => {
      app.use((req, res, next) => {
        res.set('Cache-Control', req.get('Cookie') ? 'private' : 'public, max-age=60');
        next();
      });
      app.get('/', cache.express(), whoami('Cookie'));
    });
    expect(await outcomes(client, '/')).toEqual(['stored', 'hit']);
    expect((await client.get('/', { Cookie: 'user=a' })).text).toBe('user=a');
  });

  describe('a partition', () => {
    test.each([
      ['a function', (req) => req.get('Authorization')],
      ['an async function', async (req) => req.get('Authorization')],
    ])('named by %s keeps private responses for its members alone', async (_kind, partition) => {
      const { client, cache } = await site({ ttl: 60, partition }, (app) =>
        app.get('/me', counter({ 'Cache-Control': 'private' })),
      );
      const as = async (user) => (await client.get('/me', { Authorization: user })).text;
      expect([await as('a'), await as('b'), await as('a'), await as('b')]).toEqual([...'1212']);
      expect(await outcomes(client, '/me')).toEqual(['private', 'private']);

      await cache.invalidate('partition:a');
      expect([await as('a'), await as('b')]).toEqual(['5', '2']);
    });

    test.each([undefined, null, ''])('of %p leaves the usual rules in force', async (name) => {
      const { client } = await site({ ttl: 60, partition: () => name }, (app) =>
        app.get('/', counter()),
      );
      expect(await outcomes(client, '/')).toEqual(['stored', 'hit']);
      expect(outcome(await client.get('/', { Cookie: 'sid=1' }))).toBe('cookie');
    });

    test('may be the number 0', async () => {
      const { client } = await site({ ttl: 60, partition: () => 0 }, (app) =>
        app.get('/', counter()),
      );
      expect(await outcomes(client, '/', { Cookie: 'sid=1' })).toEqual(['stored', 'hit']);
    });

    test('is apart from one whose name differs only in a lone surrogate', async () => {
      const names = ['\ud800', '\ud801'];
      const { client } = await site({ ttl: 60, partition: () => names.shift() }, (app) =>
        app.get('/', counter()),
      );
      expect(await outcomes(client, '/')).toEqual(['stored', 'stored']);
    });
  });

  const boom = () => {
    throw new Error('boom');
  };
  test.each([
    ['partition throws', { partition: boom }, 'strategies.s.partition threw: boom'],
    ['partition rejects', { partition: async () => boom() }, 'strategies.s.partition threw: boom'],
    ['partition is a user object', { partition: () => ({ id: 1 }) }, 'returned an object'],
    ['partition is NaN', { partition: () => Number('x') }, 'returned NaN'],
    ['bypass throws', { bypass: boom }, 'strategies.s.bypass threw: boom'],
    ['bypass throws a URIError', { bypass: () => decodeURI('%') }, 'strategies.s.bypass threw'],
    ['match throws', { match: boom }, 'strategies.s.match threw: boom'],
    ['match is async', { match: async () => boom() }, 'it cannot be async'],
    ['tags throws', { tags: boom }, 'strategies.s.tags threw: boom'],
    ['tags has a gap', { tags: () => ['a', undefined] }, 'undefined is not a tag'],
  ])('where %s, the handler answers and nothing is stored', async (_name, policy, message) => {
    const strategies = { s: { route: '/', ...policy } };
    const { client, cache } = await site({ ttl: 60, strategies }, (app) =>
      app.get('/', counter({ 'Cache-Control': 'public' })),
    );
    const errors = record(cache, 'error');
    await client.get('/');
    const res = await client.get('/');
    expect([res.status, res.text, outcome(res)]).toEqual([200, '2', 'policy-error']);
    expect(errors).toHaveLength(2);
    expect(errors[0].message).toContain(message);
  });

  test.each([{}, { staleWhileRevalidate: '1h' }])(
    "sendFile's own `public, max-age=0` does not share a user's file, with %j",
    async (options) => {
      const files = { ann: __filename, bob: require.resolve('../../support/sync') };
      const { client } = await site(options, (app) =>
        app.get('/', (req, res) =>
          // As for two files of one size and date.
          res.set('ETag', '"same"').sendFile(files[req.headers.cookie], { dotfiles: 'allow' }),
        ),
      );
      for (const user of ['ann', 'bob']) {
        const res = await client.raw('/', { Cookie: user });
        expect([outcome(res), res.text]).toEqual(['cookie', readFileSync(files[user], 'utf8')]);
      }
    },
  );
});
