const { counting, onEachAdapter } = require('../support/adapters');
const { greeting, nodeRequest, page, seen } = require('../support/fragments');
const { outcome, outcomes } = require('../support/http');
const { onEachStack } = require('../support/matrix');
const { next, record } = require('../support/sync');

const device = (req) => (/Mobile/.test(req.headers['user-agent']) ? 'phone' : undefined);
const agent = (name) => ({ 'User-Agent': name });

onEachAdapter(({ site }) => {
  test('requests share an entry if variant gives them the same name', async () => {
    const options = { ttl: 60, variant: device, autoVary: { ignore: ['user-agent'] } };
    const { client } = await site(options, (req) => ({ body: device(req) ?? 'desktop' }));
    const found = [];
    for (const name of ['A Mobile', 'A', 'B Mobile', 'B']) {
      const res = await client.raw('/', agent(name));
      found.push(`${outcome(res)} ${res.text}`);
    }
    expect(found).toEqual(['stored phone', 'stored desktop', 'hit phone', 'hit desktop']);
  });

  test("unlike a partition, it does not give a member's page to a guest", async () => {
    const { client } = await site({ ttl: 60, variant: device }, (req) => ({
      body: req.headers.cookie ?? 'guest',
    }));
    const phone = agent('Mobile');
    expect(outcome(await client.raw('/', { ...phone, Cookie: 'user=ann' }))).toBe('cookie');
    expect((await client.raw('/', phone)).text).toBe('guest');
  });

  test('nor does it allow a private response to be stored', async () => {
    const handler = counting({ 'Cache-Control': 'private' });
    const { client } = await site({ ttl: 60, variant: () => 'phone' }, handler);
    expect(await outcomes(client, '/')).toEqual(['private', 'private']);
  });

  test.each([
    ['an object', () => ({})],
    ['a promise', async () => 'phone'],
    ['an error', () => JSON.parse('')],
  ])('if it gives %s, the handler answers and nothing is stored', async (_what, variant) => {
    const { client, cache } = await site({ ttl: 60, variant }, counting());
    const errors = record(cache, 'error');
    expect(await outcomes(client, '/')).toEqual(['policy-error', 'policy-error']);
    expect(errors[0]).toMatchObject({
      code: 'TAGSTAMP_CALLBACK_FAILED',
      message: expect.stringMatching(/variant/),
    });
  });

  test.each([
    ['the socket', 'x-real-ip', '127.0.0.1'],
    ['X-Forwarded-For', 'x-forwarded-for', '203.0.113.9'],
    ['CF-Connecting-IP', 'cf-connecting-ip', '203.0.113.9'],
  ])("a shell's may be made from the client's address in %s", async (_place, name, address) => {
    function upstream(req) {
      req.country = (req.headers[name] ?? req.socket.remoteAddress) === address ? 'fr' : 'other';
      req.user = req.headers.cookie;
    }
    const { client } = await site(
      { ttl: 60, shell: true, variant: (req) => nodeRequest(req).country, fragments: { greeting } },
      page((fragment, req, run) => `${run} ${req.country} ${req.user} ${fragment('greeting')}`),
      upstream,
    );
    const found = [];
    for (const [Cookie, from] of [
      ['ann', address],
      ['bob', address],
      ['cy', '198.51.100.1'],
    ]) {
      found.push(
        seen(await client.raw('/', { Cookie, ...(from !== '127.0.0.1' && { [name]: from }) })),
      );
    }
    expect(found).toEqual([
      'stored 1 fr undefined ann',
      'hit 1 fr undefined bob',
      'stored 2 other undefined cy',
    ]);
  });

  test.each([
    [
      'is not stored under a country',
      (address) => address.startsWith('203.'),
      ['no-shell', 'no-shell'],
    ],
    ['is stored under the address itself', (address) => address, ['stored', 'stored']],
  ])('a shell that shows the address %s', async (_what, variantOf, expected) => {
    const addressOf = (req) => nodeRequest(req).headers['x-forwarded-for'];
    const { client } = await site(
      { ttl: 60, shell: true, variant: (req) => String(variantOf(addressOf(req))) },
      page((_fragment, req) => addressOf(req)),
    );
    for (const [index, address] of ['203.0.113.1', '203.0.113.2'].entries()) {
      expect(seen(await client.raw('/', { 'X-Forwarded-For': address }))).toBe(
        `${expected[index]} ${address}`,
      );
    }
  });

  test('a shell whose variant is not made from the address still does not get it', async () => {
    const { client } = await site(
      { ttl: 60, shell: true, variant: device },
      page((_fragment, req) => req.socket.remoteAddress),
    );
    expect(seen(await client.raw('/', agent('Mobile')))).toBe('stored 192.0.2.0');
  });

  test('an invalidation of the path reaches every variant', async () => {
    const { client, cache } = await site({ ttl: 60, variant: device }, counting());
    const stored = next(cache, 'store');
    await client.raw('/', agent('Mobile'));
    await stored;
    await cache.invalidate('path:/');
    expect(outcome(await client.raw('/', agent('Mobile')))).toBe('stored');
  });
});

onEachStack(({ start }) => {
  test("an outer middleware's variant joins the inner one's key", async () => {
    const { client } = await start({ ttl: 60 }, (app, cache) => {
      app.use((req, _res, next) => void [(req.device = device(req)), next()]);
      app.use(cache.express({ variant: (req) => req.device }));
      app.get('/', cache.express(), (req, res) => res.send(req.device ?? 'desktop'));
    });
    await client.raw('/', agent('Mobile'));
    expect((await client.raw('/', agent('A'))).text).toBe('desktop');
    expect(outcome(await client.raw('/', agent('B Mobile')))).toBe('hit');
  });
});
