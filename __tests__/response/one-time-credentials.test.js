// A subrequest never repeats a credential that has been replaced, and a visitor gets each replacement.
const onHeaders = require('on-headers');
const Koa = require('koa');
const { createCache } = require('tagstamp');
const { onEachAdapter } = require('../support/adapters');
const { startFastify } = require('../support/fastify');
const { greeting, hello, seen } = require('../support/fragments');
const { outcome, serve } = require('../support/http');
const { closedAfterTest } = require('../support/matrix');
const { next, record, until } = require('../support/sync');

const MEMBERS = { ttl: '1h', tags: ['page'], partition: () => 'members', fragments: { greeting } };
const SESSION = { Cookie: 'sid=ann' };
const REMEMBERED = { Cookie: 'remember=1' };

/** Swaps `remember=1` for `remember=2` by calling `give`. `uses` counts how often the first has come. */
function rememberMe(give) {
  function upstream(req, res) {
    req.user = 'ann';
    if (!JSON.stringify(req.rawHeaders).includes('remember=1')) return;
    upstream.uses += 1;
    give(res, req);
  }
  return Object.assign(upstream, { uses: 0 });
}

const setCookie = (res) => res.setHeader('Set-Cookie', 'remember=2');

const WAYS = [
  ['at once', setCookie, REMEMBERED],
  ['as the head leaves', (res) => onHeaders(res, () => setCookie(res)), REMEMBERED],
  ['in a header', (res) => res.setHeader('X-Token', 'remember=2'), { 'X-Token': 'remember=1' }],
];

const isRenewed = ({ headers }) =>
  `${headers['set-cookie']} ${headers['x-token']}`.includes('remember=2');

onEachAdapter(({ site }) => {
  const options = { ...MEMBERS, autoVary: { ignore: ['x-token'] } };

  describe.each(WAYS)('a one-time credential that is replaced %s', (_way, give, sent) => {
    /** Ends with a later request's hit, by which time any subrequest would have come. */
    async function expectOneUse(client, upstream, url = '/') {
      expect(isRenewed(await client.raw(url, sent))).toBe(true);
      await until(async () => outcome(await client.raw('/', SESSION)) === 'hit');
      expect(upstream.uses).toBe(1);
    }

    test('is not sent again for a shell', async () => {
      const upstream = rememberMe(give);
      const { client } = await site({ ...options, shell: true }, hello, upstream);
      await expectOneUse(client, upstream);
    });

    test('is not sent again for a refresh', async () => {
      const upstream = rememberMe(give);
      const handler = () => ({ body: 'page' });
      const { cache, client } = await site(
        { ...options, staleWhileRevalidate: '1h' },
        handler,
        upstream,
      );
      await client.raw('/', SESSION);
      await cache.invalidate('page', { soft: true });
      await expectOneUse(client, upstream);
    });

    test('is not sent again for verify', async () => {
      const upstream = rememberMe(give);
      const { client, runs } = await site(
        { ...options, verify: 1 },
        () => ({ body: '' }),
        upstream,
      );
      await client.raw('/', SESSION);
      expect(isRenewed(await client.raw('/', sent))).toBe(true);
      await until(async () => (await client.raw('/', SESSION)) && runs() > 2);
      expect(upstream.uses).toBe(1);
    });
  });

  test('nor is a token for a page with an ignored query parameter', async () => {
    const [, give, sent] = WAYS.at(-1);
    const upstream = rememberMe(give);
    const policy = { ...options, query: { ignore: ['utm'] } };
    const { client } = await site(policy, () => ({ body: '' }), upstream);
    await client.raw('/?utm=1', SESSION);
    await client.raw('/?utm=1', sent);
    await until(async () => outcome(await client.raw('/?utm=1', SESSION)) === 'hit');
    expect(upstream.uses).toBe(1);
  });

  test.each(WAYS.slice(0, 2))(
    "nor is a cookie that is replaced %s, for an anonymous shell's variant",
    async (_way, give) => {
      const upstream = rememberMe(give);
      const policy = {
        partition: undefined,
        shell: true,
        variant: () => 'all',
        cookies: { only: ['sid'] },
      };
      const { client } = await site({ ...MEMBERS, ...policy }, hello, upstream);
      expect(isRenewed(await client.raw('/', REMEMBERED))).toBe(true);
      await until(async () => outcome(await client.raw('/', SESSION)) === 'hit');
      expect(upstream.uses).toBe(1);
    },
  );

  const onlyInCopy = (res, req) => req.socket.remotePort === 0 && setCookie(res);

  test("a visitor gets the cookie that its shell's subrequest was given", async () => {
    const { client } = await site({ ...MEMBERS, shell: true }, hello, rememberMe(onlyInCopy));
    expect((await client.raw('/', REMEMBERED)).headers['set-cookie']).toEqual(['remember=2']);
  });

  test('if a refresh is given one, that is reported, and visitors render for themselves', async () => {
    const policy = { ...MEMBERS, staleWhileRevalidate: '1h' };
    const { cache, client } = await site(policy, () => ({ body: '' }), rememberMe(onlyInCopy));
    const errors = record(cache, 'error');
    const found = [];
    for (const path of ['/first', '/second']) await client.raw(path, SESSION);
    await cache.invalidate('page', { soft: true });
    for (const path of ['/first', '/second']) {
      found.push(outcome(await client.raw(path, REMEMBERED)));
      await until(() => errors.length > 0);
    }
    expect(found).toEqual(['stale', 'stored']);
    expect(errors).toMatchObject([{ code: 'TAGSTAMP_CREDENTIAL_LOST' }]);
  });

  test('where a cookie could come late, the shell follows its first visitor, and replaces an error', async () => {
    let isDown = false;
    const handler = (...args) => (isDown ? { status: 503, body: 'down' } : hello(...args));
    const upstream = (req, res) => void [(req.user = 'ann'), onHeaders(res, () => {})];
    const policy = { ...MEMBERS, shell: true, staleIfError: '1h' };
    const { cache, client } = await site(policy, handler, upstream);
    const stored = next(cache, 'store');
    expect(seen(await client.raw('/', SESSION))).toBe('no-shell <p>1 ann</p>');
    await stored;
    expect(seen(await client.raw('/', SESSION))).toBe('hit <p>2 ann</p>');

    isDown = true;
    await cache.invalidate('page', { soft: true });
    await client.raw('/', SESSION);
    expect(seen(await client.raw('/', SESSION))).toBe('stale-if-error <p>2 ann</p>');
  });
});

describe('a cookie that is set after the handler is not sent again for a shell', () => {
  const options = { ...MEMBERS, shell: true };
  async function expectOneUse(client, upstream) {
    expect(isRenewed(await client.raw('/', REMEMBERED))).toBe(true);
    await until(async () => outcome(await client.raw('/', SESSION)) === 'hit');
    expect(upstream.uses).toBe(1);
  }

  test('in Koa', async () => {
    const upstream = rememberMe((ctx) => ctx.cookies.set('remember', '2'));
    const app = new Koa()
      .use((ctx, next) => next().then(() => upstream(ctx.req, ctx)))
      .use(closedAfterTest(createCache(options)).koa())
      .use((ctx) => (ctx.body = 'page'));
    await expectOneUse(await serve(app.callback()), upstream);
  });

  test('by @fastify/cookie', async () => {
    const upstream = rememberMe((reply) => reply.setCookie('remember', '2'));
    const { client } = await startFastify(options, async (app, cache) => {
      app.register(globalThis.requireOutsideSandbox('@fastify/cookie'));
      await app.register(cache.fastify());
      app.addHook('onRequest', async (request, reply) => upstream(request.raw, reply));
      app.get('/', async () => 'page');
    });
    await expectOneUse(client, upstream);
  });
});
