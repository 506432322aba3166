// Middleware before the cache changes some requests, and the headers of some responses.
const { counting, onEachAdapter } = require('../support/adapters');
const { outcome } = require('../support/http');

onEachAdapter(({ site, steeredBy }) => {
  describe('a request header selects the entry as it arrived', () => {
    /** Each visitor gets their own page, from the handler and then from the cache. */
    async function expectApart({ policy, answer, change }, name, values) {
      const { client } = await site(
        { ttl: 60, ...policy },
        (req) => ({ headers: answer, body: req.user }),
        (req) => {
          req.user = req.headers[name] ?? 'nobody';
          change(req.headers, name);
        },
      );
      for (const expected of ['stored', 'hit', 'hit']) {
        for (const value of [...values, undefined]) {
          const res = await client.raw('/', value && { [name]: value });
          expect([res.text, outcome(res)]).toEqual([value ?? 'nobody', expected]);
        }
      }
    }

    describe.each([
      ['removes', (headers, name) => delete headers[name]],
      ['overwrites', (headers, name) => (headers[name] = 'redacted')],
    ])('where upstream %s it', (_name, change) => {
      test.each(['authorization', 'cookie'])('%s in Vary', (name) => {
        const answer = { 'Cache-Control': 's-maxage=60', Vary: name };
        return expectApart({ answer, change }, name, ['u=ann', 'u=bob']);
      });

      test("one in the policy's vary", () =>
        expectApart({ policy: { vary: ['X-Tenant'] }, change }, 'x-tenant', ['a', 'b']));

      test('X-Forwarded-Host', () => expectApart({ change }, 'x-forwarded-host', ['a', 'b']));
    });

    test('where upstream fills in a default', () => {
      const change = (headers, name) => (headers[name] ??= 'en');
      return expectApart({ answer: { Vary: 'Accept-Language' }, change }, 'accept-language', [
        'en',
      ]);
    });
  });

  test('a GET with a body is not cached where upstream has removed its length', async () => {
    const { client } = await site({ ttl: 60 }, counting(), (req) => {
      delete req.headers['content-length'];
    });
    const res = await client.raw('/', { 'Content-Length': '1' }, { body: 'a' });
    expect(outcome(res)).toBe('request-body');
  });

  test('a write invalidates a Location on the host that upstream has overwritten', async () => {
    const { client } = await site(
      { ttl: 60 },
      counting({ Location: 'https://shop.example/list' }),
      (req) => Object.assign(req.headers, { host: 'internal', ':authority': undefined }),
    );
    await client.raw('/list');
    await client.raw('/new', { Host: 'shop.example' }, { method: 'POST' });
    expect(outcome(await client.raw('/list'))).toBe('stored');
  });

  describe('a response header that upstream sets for some requests', () => {
    const NAME = 'x-frame-options';
    const siteWhere = (act, name = NAME) =>
      site(
        { ttl: 60, ...steeredBy('x-set') },
        (_req, res) => (act(res), { body: 'page' }),
        (req, res) => req.headers['x-set'] && res.setHeader(name, req.headers['x-set']),
      );

    /** Sends requests for which upstream sets these values. Returns what each response has. */
    async function play({ client }, values, name = NAME) {
      const found = [];
      for (const value of values) {
        const res = await client.raw('/', value && { 'X-Set': value });
        found.push(`${outcome(res)} ${res.headers[name]}`);
      }
      return found;
    }

    test.each([[undefined], ['DENY'], ['SAMEORIGIN'], ['DEN']])(
      "has the handler's value on each hit, where the first had %s",
      async (first) => {
        const running = await siteWhere((res) => res.setHeader(NAME, 'DENY'));
        const found = await play(running, [first, 'SAMEORIGIN', undefined, 'SAMEORIGIN']);
        expect(found).toEqual(['stored DENY', 'hit DENY', 'hit DENY', 'hit DENY']);
      },
    );

    test('is removed on each hit where the handler removes it', async () => {
      const running = await siteWhere((res) => res.removeHeader(NAME));
      const found = await play(running, [undefined, undefined, 'a']);
      expect(found).toEqual(['stored undefined', 'hit undefined', 'hit undefined']);
    });

    test.each([
      ['fills it in', (res) => res.hasHeader(NAME) || res.setHeader(NAME, 'own'), 'own a b own'],
      ['appends to it', (res) => res.appendHeader(NAME, 'own'), 'own a,own b,own own'],
      [
        'builds on it',
        (res) => res.setHeader(NAME, `<${res.getHeader(NAME) ?? ''}>`),
        '<> <a> <b> <>',
      ],
      [
        'sets it unless it is right',
        (res) => res.getHeader(NAME) === 'a' || res.setHeader(NAME, 'a'),
        'a a a a',
      ],
      [
        'removes it if it is there',
        (res) => res.hasHeader(NAME) && res.removeHeader(NAME),
        'undefined undefined undefined undefined',
      ],
      [
        'removes one value',
        (res) => res.getHeader(NAME) === 'a' && res.removeHeader(NAME),
        'undefined undefined b undefined',
      ],
      [
        'looks for its name',
        (res) => res.getHeaderNames().includes(NAME) || res.setHeader(NAME, 'own'),
        'own a b own',
      ],
      [
        'copies all headers',
        (res) => Object.entries(res.getHeaders()).forEach((pair) => res.setHeader(...pair)),
        'undefined a b undefined',
      ],
    ])('is as without the cache where the handler %s', async (_name, act, expected) => {
      const values = [undefined, 'a', 'b', undefined];
      const found = await play(
        await siteWhere(act),
        values.flatMap((it) => [it, it]),
      );
      const repeated = found.filter((_it, index) => index % 2 === 1);
      expect(repeated.map((it) => it.replace(', ', ','))).toEqual(
        expected.split(' ').map((it) => `hit ${it}`),
      );
    });

    test("is the handler's where that has listed all headers first, as Koa 2 does to read one", async () => {
      const running = await siteWhere((res) => {
        structuredClone(res.getHeaders());
        res.setHeader(NAME, 'DENY');
      });
      const found = await play(running, ['DENY', 'SAMEORIGIN', 'SAMEORIGIN']);
      expect(found).toEqual(['stored DENY', 'stored DENY', 'hit DENY']);
    });

    test("a request's id may be read, and is each hit's own", async () => {
      const running = await siteWhere((res) => res.getHeader('X-Request-Id'), 'x-request-id');
      expect(await play(running, ['1', '2'], 'x-request-id')).toEqual(['stored 1', 'hit 2']);
    });

    test("keeps the handler's value once the handler has confirmed the entry", async () => {
      const headers = { ETag: '"1"', 'Cache-Control': 'no-cache' };
      const running = await site(
        steeredBy('x-set'),
        (req, res) => {
          if (req.headers['if-none-match']) {
            return { status: 304, headers: { ...headers, 'Cache-Control': 'max-age=60' } };
          }
          res.setHeader(NAME, 'DENY');
          return { headers, body: 'page' };
        },
        (req, res) => res.setHeader(NAME, req.headers['x-set']),
      );
      const found = await play(running, ['DENY', 'DENY', 'SAMEORIGIN']);
      expect(found).toEqual(['stored DENY', 'stored DENY', 'hit DENY']);
    });
  });
});
