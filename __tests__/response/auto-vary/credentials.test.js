// What it means for sharing that a rendering has read a credential, or a header named like one.
const { isNamedLikeCredential } = require('../../../lib/http/request-headers');
const { onEachAdapter } = require('../../support/adapters');
const { outcome, outcomes } = require('../../support/http');
const { next, until } = require('../../support/sync');

const TOKEN = { 'X-Access-Token': 'good' };
const MEMBER = { Cookie: 'member=1' };

test.each([
  ...['x-access-token', 'x-auth', 'x-auth-user', 'proxy-authorization', 'x-client-secret'],
  ...['x-session-id', 'api-key', 'apikey', 'ocp-apim-subscription-key', 'cf-access-jwt-assertion'],
])('%s is named like a credential', (name) => expect(isNamedLikeCredential(name)).toBe(true));

test.each(['x-author', ':authority', 'x-keyboard', 'x-monkey', 'accept', 'x-requested-with'])(
  '%s is not',
  (name) => expect(isNamedLikeCredential(name)).toBe(false),
);

onEachAdapter(({ site }) => {
  describe('a header that is named like a credential', () => {
    function guardedBy(read, headers) {
      const tokens = new Set(['good']);
      const handler = (req) => ({ status: tokens.has(read(req)) ? 200 : 401, headers, body: '' });
      return Object.assign(handler, { revoke: () => tokens.clear() });
    }
    const byName = (req) => req.headers['x-access-token'];
    const fromCopy = (req) => ({ ...req.headers })['x-access-token'];

    test.each([
      ['x-*', 401],
      ['x-access-token', 200],
    ])('with %s in autoVary.ignore, a stranger gets %i', async (name, status) => {
      const { client } = await site({ ttl: 60, autoVary: { ignore: [name] } }, guardedBy(byName));
      await client.raw('/', TOKEN);
      expect((await client.raw('/')).status).toBe(status);
    });

    test.each([
      ['by name', byName],
      ['from a copy of all headers', fromCopy],
    ])('makes the request personal, if it is read %s', async (_way, read) => {
      const handler = guardedBy(read);
      const { client, cache } = await site({ ttl: 60 }, handler);
      const bypassed = next(cache, 'bypass');
      const valid = await client.raw('/', TOKEN);
      const none = await client.raw('/');
      handler.revoke();
      const revoked = await client.raw('/', TOKEN);

      expect([valid.status, none.status, revoked.status]).toEqual([200, 401, 401]);
      expect(valid.headers['cache-status']).toBe('tagstamp; fwd=bypass; detail=credential-header');
      expect(await bypassed).toMatchObject({ header: 'x-access-token' });
    });

    test.each([
      ['by name', byName],
      ['from a copy of all headers', fromCopy],
    ])("keeps a request from the guests' entry, if it is read %s", async (_way, read) => {
      const { client } = await site({ ttl: 60 }, (req) => ({ body: read(req) ?? 'guest' }));
      expect(await outcomes(client, '/')).toEqual(['stored', 'hit']);
      expect((await client.raw('/', TOKEN)).text).toBe('good');
      expect(await outcomes(client, '/', {}, 1)).toEqual(['hit']);
    });

    test('changes nothing if it is not read', async () => {
      const { client } = await site({ ttl: 60 }, () => ({ body: 'same' }));
      expect(await outcomes(client, '/', TOKEN)).toEqual(['stored', 'hit']);
    });

    test.each([
      ['vary', { vary: ['X-Access-Token'] }],
      ['partition', { partition: () => 'all' }],
    ])('selects the entry under %s', async (_option, policy) => {
      const { client } = await site({ ttl: 60, ...policy }, guardedBy(byName));
      expect(await outcomes(client, '/', TOKEN)).toEqual(['stored', 'hit']);
      expect((await client.raw('/')).status).toBe(401);
    });

    test("does not get the policy's public Cache-Control", async () => {
      const options = { ttl: 60, cacheControl: 'public, max-age=60' };
      const { client } = await site(options, guardedBy(byName));
      expect((await client.raw('/', TOKEN)).headers['cache-control'] ?? '').not.toMatch(/public/);
    });
  });

  describe('s-maxage without public', () => {
    const headers = { 'Cache-Control': 's-maxage=60' };
    const members = (read, own) => (req) =>
      read(req) ? { headers: own, body: 'members' } : { status: 307, headers: { Location: '/' } };
    const cookie = (req) => req.headers.cookie;

    test.each([
      ['by name', cookie],
      ['from a copy', (req) => ({ ...req.headers }).cookie],
      ['from rawHeaders', (req) => req.rawHeaders.includes('member=1')],
      ['from a copy of rawHeaders', (req) => [...req.rawHeaders].includes('member=1')],
      ['from rawHeaders as text', (req) => JSON.stringify(req.rawHeaders).includes('member=1')],
    ])('does not share a page for which the cookie was read %s', async (_way, read) => {
      const { client } = await site({}, members(read, headers));
      expect(outcome(await client.raw('/', MEMBER))).toBe('cookie');
      expect((await client.raw('/')).status).toBe(307);
    });

    test("does not give a member the guests' page, if that looked for the cookie", async () => {
      const { client } = await site({}, (req) => ({ headers, body: cookie(req) ?? 'guest' }));
      expect(await outcomes(client, '/')).toEqual(['stored', 'hit']);
      expect((await client.raw('/', MEMBER)).text).toBe('member=1');
    });

    test('shares a page for which no credential was read', async () => {
      const { client } = await site({}, () => ({ headers, body: 'same' }));
      expect(outcome(await client.raw('/', MEMBER))).toBe('stored');
      expect(outcome(await client.raw('/'))).toBe('hit');
    });

    test('stores a page for each credential that its Vary names', async () => {
      const { client } = await site({}, members(cookie, { ...headers, Vary: 'Cookie' }));
      expect(await outcomes(client, '/', MEMBER)).toEqual(['stored', 'hit']);
      expect((await client.raw('/')).status).toBe(307);
    });
  });

  describe('a blanket public', () => {
    const headers = { 'Cache-Control': 'public, s-maxage=60' };
    const greeting = (read, own) => (req) => ({
      headers: { ...headers, ...own },
      body: `Hello, ${read(req) ?? 'guest'}`,
    });
    const seen = (res) => `${outcome(res)} ${res.text}`;
    const header = (name) => (req) => req.headers[name];
    const copied = (name) => (req) => ({ ...req.headers })[name];

    test.each([
      ['cookie', 'by name', header, 'cookie'],
      ['cookie', 'from a copy', copied, 'cookie'],
      ['authorization', 'by name', header, 'authorization'],
      ['authorization', 'from a copy', copied, 'authorization'],
      ['x-api-key', 'by name', header, 'api-key'],
      ['x-access-token', 'from a copy', copied, 'credential-header'],
    ])("does not give Bob Ann's page, if her %s was read %s", async (name, _way, read, reason) => {
      const { client } = await site({}, greeting(read(name)));
      for (const user of ['Ann', 'Bob']) {
        expect(seen(await client.raw('/', { [name]: user }))).toBe(`${reason} Hello, ${user}`);
      }
      expect(seen(await client.raw('/'))).toBe('stored Hello, guest');
      expect(seen(await client.raw('/'))).toBe('hit Hello, guest');
    });

    test.each(['cookies', 'session', 'user', 'account'])(
      'nor if earlier middleware has read it, and the handler reads req.%s',
      async (name) => {
        const upstream = (req) => (req[name] = req.headers.cookie);
        const { client } = await site(
          {},
          greeting((req) => req[name]),
          upstream,
        );
        for (const user of ['Ann', 'Bob'])
          expect(seen(await client.raw('/', { Cookie: user }))).toBe(`cookie Hello, ${user}`);
      },
    );

    test('nor if a token names her, and Vary names only a cookie that both have', async () => {
      const upstream = (req) => (req.user = req.headers['x-access-token']);
      const { client } = await site(
        {},
        greeting((req) => req.user, { Vary: 'Cookie' }),
        upstream,
      );
      for (const user of ['Ann', 'Bob']) {
        const res = await client.raw('/', { Cookie: 'consent=1', 'X-Access-Token': user });
        expect(res.text).toBe(`Hello, ${user}`);
      }
    });

    test('nor through a background refresh', async () => {
      const options = { tags: ['page'], staleWhileRevalidate: 60 };
      const own = { 'Cache-Control': 'public, max-age=60' };
      const { cache, client, runs } = await site(options, greeting(header('cookie'), own));
      await client.raw('/');
      await cache.invalidate('page', { soft: true });
      await client.raw('/', { Cookie: 'Ann' });
      await until(() => runs() === 2);
      for (let count = 0; count < 3; count++)
        expect((await client.raw('/')).text).toBe('Hello, guest');
    });

    test.each([
      ['a cookie that is ignored', { Cookie: '_ga=1' }, header('cookie')],
      ['another credential than was read', { Authorization: 'Ann' }, header('cookie')],
      ['a user whom the handler does not ask for', MEMBER, () => undefined],
    ])('shares a rendering for %s', async (_what, sent, read) => {
      const options = { cookies: { ignore: ['_ga'] } };
      const { client } = await site(options, greeting(read), (req) => (req.user = 'Ann'));
      expect(outcome(await client.raw('/', sent))).toBe('stored');
      expect(outcome(await client.raw('/', { Cookie: 'Bob' }))).toBe('hit');
    });

    test('with Vary: Cookie, each visitor has an entry', async () => {
      const { client } = await site({}, greeting(header('cookie'), { Vary: 'Cookie' }));
      const found = [];
      for (const user of ['Ann', 'Bob', 'Ann'])
        found.push(seen(await client.raw('/', { Cookie: user })));
      expect(found).toEqual(['stored Hello, Ann', 'stored Hello, Bob', 'hit Hello, Ann']);
    });
  });
});
