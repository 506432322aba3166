const { onEachAdapter } = require('../../support/adapters');
const {
  as,
  greeting,
  hello,
  HTML,
  nodeRequest,
  page,
  seen,
  signIn,
  userOf,
} = require('../../support/fragments');
const { outcome, outcomes } = require('../../support/http');
const { lookups, next, record, signal, times, until } = require('../../support/sync');

onEachAdapter(({ site, makeStore }) => {
  const shop = (options, handler = hello, upstream = signIn) =>
    site({ ttl: '1h', shell: true, fragments: { greeting }, ...options }, handler, upstream);

  test('one rendering serves all visitors, each with their own fragment', async () => {
    const { cache, client } = await shop();
    const found = [];
    for (const headers of [as('ann'), as('bob'), {}, { Authorization: 'cy' }])
      found.push(seen(await client.raw('/', headers)));
    expect(found).toEqual([
      'stored <p>1 ann</p>',
      'hit <p>1 bob</p>',
      'hit <p>1 guest</p>',
      'hit <p>1 cy</p>',
    ]);
    expect(cache.stats()).toEqual({ hits: 3, misses: 1, bypasses: 0, errors: 0 });
  });

  describe("a shell never holds a visitor's", () => {
    const printing = page((fragment, req) => `${req.who} ${fragment('greeting')}`);

    test.each([
      ['cookie', { Cookie: 'sid=ann' }],
      ['authorization', { Authorization: 'ann' }],
      ['x-api-key', { 'X-API-Key': 'ann' }],
      ['x-access-token', { 'X-Access-Token': 'ann' }],
      ['x-forwarded-user', { 'X-Forwarded-User': 'ann' }],
      ['referer', { Referer: '/users/ann' }],
      ['x-request-id', { 'X-Request-Id': 'ann' }],
    ])('%s', async (name, headers) => {
      const { client } = await shop({}, printing, (req) => (req.who = req.headers[name]));
      expect(seen(await client.raw('/', headers))).toBe('stored undefined guest');
      expect(seen(await client.raw('/'))).toBe('hit undefined guest');
    });

    test('ignored cookie, or address', async () => {
      const upstream = (req) =>
        (req.who = [
          req.headers.cookie,
          req.headers['x-forwarded-for'] ?? req.socket.remoteAddress,
        ]);
      const { client } = await shop({ cookies: { ignore: ['_ga'] } }, printing, upstream);
      expect((await client.raw('/', { Cookie: '_ga=1' })).text).toBe(',192.0.2.0 guest');
      expect((await client.raw('/proxied', { 'X-Forwarded-For': '203.0.113.9' })).text).toBe(
        ',192.0.2.0 guest',
      );
    });

    test.each([true, false])(
      'name for others, in a copy of the headers, with autoVary: %s',
      async (autoVary) => {
        const { client } = await shop(
          { autoVary },
          printing,
          (req) => (req.who = { ...req.headers }['x-who']),
        );
        for (const who of ['ann', 'bob'])
          expect((await client.raw('/', { 'X-Who': who })).text).toBe(`${who} guest`);
      },
    );

    test('address, though it poses as a proxy', async () => {
      const { client } = await shop({}, printing, (req) => (req.who = req.socket.remoteAddress));
      expect((await client.raw('/', { 'X-Forwarded-For': '10.1.1.1' })).text).toBe(
        '192.0.2.0 guest',
      );
    });

    test('name for others, in a header that only upstream middleware knows', async () => {
      const { client } = await shop({}, printing, (req) => (req.who = req.headers['x-who']));
      for (const who of ['ann', 'bob'])
        expect((await client.raw('/', { 'X-Who': who })).text).toBe(`${who} guest`);
    });
  });

  test('a page that needs credentials is rendered for each visitor, and soon without a try at a shell', async () => {
    const guarded = (req, ...rest) =>
      req.user ? hello(req, ...rest) : { status: 302, headers: { Location: '/in' }, body: '' };
    const { client, runs } = await shop({ statuses: [200, 302] }, guarded);
    const found = [];
    for (const user of ['ann', 'bob', 'ann']) found.push(seen(await client.raw('/', as(user))));
    expect(found).toEqual([
      'status <p>2 ann</p>',
      'status <p>4 bob</p>',
      expect.stringMatching(/^status <p>\d ann/),
    ]);
    await Promise.all(times(8, () => client.raw('/', as('ann'))));
    expect(runs()).toBeLessThan(16);
  });

  test('a shell that sets a cookie is not stored', async () => {
    const { client } = await shop(
      {},
      page((fragment) => fragment('greeting'), { headers: { 'Set-Cookie': 'csrf=1' } }),
    );
    expect(seen(await client.raw('/', as('ann')))).toBe('set-cookie ann');
  });

  test('each partition has a shell, rendered as one of its members', async () => {
    const roleOf = (user) => ({ ann: 'staff', bob: 'staff', cy: 'member' })[user];
    const { client } = await shop(
      { partition: (req) => roleOf(userOf(req)) },
      page((fragment, req) => `${roleOf(req.user)} ${fragment('greeting')}`),
    );
    const found = [];
    for (const headers of [as('ann'), as('cy'), as('bob'), {}])
      found.push(seen(await client.raw('/', headers)));
    expect(found).toEqual([
      'stored staff ann',
      'stored member cy',
      'hit staff bob',
      'stored undefined guest',
    ]);
  });

  test("a partition's member who is signed out meanwhile makes no shell for anyone", async () => {
    let requests = 0;
    const { client } = await shop(
      { partition: () => (++requests === 1 ? 'staff' : undefined) },
      page((_fragment, req) => String(req.user)),
    );
    expect(seen(await client.raw('/', as('ann')))).toBe('no-shell ann');
    expect(seen(await client.raw('/'))).toBe('stored undefined');
  });

  test('a variant may come from a cookie that is not personal, but not from the user', async () => {
    const languageOf = (req) =>
      /lang=(\w+)/.exec(nodeRequest(req).headers.cookie)?.[1] ??
      (userOf(req) === 'cy' ? 'de' : 'en');
    const { client } = await shop(
      { cookies: { only: ['sid'] }, variant: languageOf },
      page((fragment, req) => `${languageOf(req)} ${req.user} ${fragment('greeting')}`),
    );
    const found = [];
    for (const Cookie of ['sid=ann; lang=fr', 'lang=fr; sid=bob', 'sid=cy'])
      found.push(seen(await client.raw('/', { Cookie })));
    expect(found).toEqual(['stored fr undefined ann', 'hit fr undefined bob', 'no-shell de cy cy']);
  });

  test('the headers that it reads select a shell, and those that it does not get do not', async () => {
    const headers = { Vary: 'Cookie, Accept-Encoding' };
    const { client } = await shop(
      {},
      page((fragment, req) => `${req.headers['x-theme']} ${fragment('greeting')}`, { headers }),
    );
    const found = [];
    for (const [user, theme, coding] of [
      ['ann', 'dark', 'br'],
      ['bob', 'light', 'br'],
      ['cy', 'dark', 'gzip'],
    ]) {
      found.push(
        seen(await client.raw('/', as(user, { 'X-Theme': theme, 'Accept-Encoding': coding }))),
      );
    }
    expect(found).toEqual(['stored dark ann', 'stored light bob', 'hit dark cy']);
  });

  test("its tags invalidate a shell, and a fragment's do not go on it", async () => {
    const tagging = { render: () => (cache.dependsOn('basket'), 'own') };
    const handler = (req, res, rest) => (cache.dependsOn('page'), hello(req, res, rest));
    const { cache, client } = await shop(
      { ambient: true, fragments: { greeting: tagging } },
      handler,
    );
    await client.raw('/', as('ann'));
    await cache.invalidate('basket');
    expect(seen(await client.raw('/', as('ann')))).toBe('hit <p>1 own</p>');
    await cache.invalidate('page');
    expect(seen(await client.raw('/', as('ann')))).toBe('stored <p>2 own</p>');
  });

  test('simultaneous visitors share one rendering', async () => {
    const store = makeStore();
    const arrived = lookups(store, 7);
    const { client, runs } = await shop({ store }, (...args) => arrived.then(() => hello(...args)));
    const pages = await Promise.all(times(6, (index) => client.raw('/', as(`u${index}`))));
    expect(pages.map(({ text }) => text)).toEqual(times(6, (index) => `<p>1 u${index}</p>`));
    expect([pages.map(outcome).sort(), runs()]).toEqual([
      [...times(5, () => 'collapsed'), 'stored'],
      1,
    ]);
  });

  test('a visitor who arrives after an invalidation does not get the shell that was being rendered', async () => {
    const [begun, mayEnd] = [signal(), signal()];
    const store = makeStore();
    async function handler(req, res, rest) {
      if (rest.run === 1) await (begun.fire(), mayEnd);
      return hello(req, res, rest);
    }
    const { cache, client } = await shop({ store, tags: ['page'] }, handler);
    const early = client.raw('/', as('ann'));
    await begun;
    await cache.invalidate('page');
    const arrived = lookups(store, 1);
    const late = client.raw('/', as('bob'));
    await arrived;
    mayEnd.fire();
    expect((await late).text).toMatch(/^<p>[23] bob/);
    expect((await early).text).toMatch(/ ann</);
  });

  test('a stale shell is filled in while one is rendered in the background, without credentials', async () => {
    const { cache, client } = await shop(
      { tags: ['page'], staleWhileRevalidate: '1h' },
      page((fragment, req, run) => `${run} ${req.user} ${fragment('greeting')}`),
    );
    await client.raw('/', as('ann'));
    await cache.invalidate('page', { soft: true });
    const stored = next(cache, 'store');
    expect(seen(await client.raw('/', as('bob')))).toBe('stale 1 undefined bob');
    await stored;
    expect(seen(await client.raw('/', as('cy')))).toBe('hit 2 undefined cy');
  });

  test('a stale shell is filled in if the handler fails', async () => {
    const handler = (req, res, rest) =>
      rest.run > 1 ? { status: 503, body: 'down' } : hello(req, res, rest);
    const { cache, client } = await shop({ tags: ['page'], staleIfError: '1h' }, handler);
    await client.raw('/', as('ann'));
    await cache.invalidate('page', { soft: true });
    for (const user of ['bob', 'cy', 'di'])
      expect(seen(await client.raw('/', as(user)))).toBe(`stale-if-error <p>1 ${user}</p>`);
  });

  test("a shell that the handler's 304 confirms keeps its fragments", async () => {
    const headers = { ...HTML, ETag: '"1"', 'Cache-Control': 'max-age=60' };
    const first = page((fragment) => `a ${fragment('greeting')}`, {
      headers: { ...headers, Age: '100' },
    });
    const handler = (req, ...rest) =>
      req.headers['if-none-match'] === '"1"' ? { status: 304, headers } : first(req, ...rest);
    const { client } = await shop({}, handler);
    await client.raw('/', as('ann'));
    expect(seen(await client.raw('/', as('bob')))).toBe('stored a bob');
    expect(seen(await client.raw('/', as('cy')))).toBe('hit a cy');
  });

  test('refresh replaces a shell, though its token is not passed on', async () => {
    const { client } = await shop({
      refresh: (req) => nodeRequest(req).headers['x-refresh-token'],
    });
    await client.raw('/');
    expect(seen(await client.raw('/', as('ann', { 'X-Refresh-Token': '1' })))).toBe(
      'stored <p>2 ann</p>',
    );
    expect(seen(await client.raw('/'))).toBe('hit <p>2 guest</p>');
  });

  test('verify finds a shell right though its markers differ, and wrong if a fragment has moved', async () => {
    let template = (marker) => `a${marker}`;
    const { cache, client } = await shop(
      { verify: 1 },
      page((fragment) => template(fragment('greeting'))),
    );
    const mismatches = record(cache, 'mismatch');
    await outcomes(client, '/', as('ann'));
    await until(() => /result="match"\} 1/.test(cache.metrics()));
    template = (marker) => `${marker}a`;
    await until(async () => (await client.raw('/', as('ann'))) && mismatches.length > 0);
    expect(mismatches[0].difference).toBe('body');
  });

  test('a process that lacks one of its fragments renders the shell anew', async () => {
    const store = makeStore();
    const old = await shop({ store });
    const renamed = await shop(
      { store, fragments: { name: greeting } },
      page((fragment) => fragment('name')),
    );
    await old.client.raw('/', { Host: 'shop' });
    expect(seen(await renamed.client.raw('/', as('ann', { Host: 'shop' })))).toBe('stored ann');
  });
});
