// A deploy: a released process and one of today's share a Redis. `npm run test:released` runs this.
const { decoded, outcome } = require('../support/http');
const { describeRedis, ownOptions, useRedis } = require('../support/redis/hooks');
const { until } = require('../support/sync');
const { describeIf, ORDERS, releaseHas, startAs } = require('./processes');

describeRedis('on one Redis', () => {
  const redis = useRedis();
  const startProcess = (name, PREFIX) =>
    startAs(name, 'redis-app', { PREFIX, REDIS_URL: redis.url });

  describeIf(!releaseHas('shells'))('a release without shells', () => {
    test('never sends a page with fragments, and invalidates it', async () => {
      const { prefix } = ownOptions();
      const [old, today] = await Promise.all(['old', 'new'].map((it) => startProcess(it, prefix)));
      await today.store('/shell', { 'X-Name': 'ann' });
      expect((await today.get('/fragment', { 'X-Name': 'ann' })).text).toBe('new ann');
      for (const url of ['/shell', '/fragment']) expect((await old.get(url)).text).toBe('old');

      const hit = await today.get('/shell', { 'X-Name': 'bob' });
      expect([outcome(hit), hit.text]).toEqual(['hit', 'new bob']);
      await old.get('/invalidate?tag=page');
      expect(outcome(await today.get('/shell'))).toBe('stored');
    });
  });

  test('the old process does not fill in a fragment for a URL as if it stood in HTML', async () => {
    const { prefix } = ownOptions();
    const [old, today] = await Promise.all(['old', 'new'].map((it) => startProcess(it, prefix)));
    await today.store('/link', { 'X-Name': 'ann' });
    expect((await today.get('/link', { 'X-Name': 'a&b' })).text).toBe('a%26b');
    expect((await old.get('/link', { 'X-Name': 'a&b' })).text).toBe('old');
  });

  describe.each(ORDERS)('the %s process and the %s one', (name, otherName) => {
    let one, other;
    beforeEach(async () => {
      const { prefix } = ownOptions();
      [one, other] = await Promise.all([name, otherName].map((it) => startProcess(it, prefix)));
    });

    test.each([
      ['/plain'],
      ['/route'],
      ['/users/1/posts'],
      ['/sub-app'],
      ['/hidden'],
      ['/wrap'],
      ['/koa'],
      ['/koa/route'],
      ...(releaseHas('fastify') ? [['/fastify/1']] : []),
      ['/vary', { 'Accept-Language': 'fr' }, { 'Accept-Language': 'de' }],
      ['/account', { Authorization: 'ann' }, { Authorization: 'bob' }],
      ['/tenant?page=2', { 'X-Tenant': 'a' }, { 'X-Tenant': 'b' }],
    ])(
      'share the entry for %s',
      async (url, headers = {}, otherHeaders = { Host: 'b.example' }) => {
        await one.store(url, headers);
        const [own, shared] = [await one.get(url, headers), await other.get(url, headers)];
        expect([outcome(shared), shared.text]).toEqual(['hit', expect.stringContaining(name)]);
        for (const header of ['content-type', 'etag', 'vary', 'x-own']) {
          expect(shared.headers[header]).toBe(own.headers[header]);
        }
        expect((await other.get(url, otherHeaders)).text).toContain(otherName);
      },
    );

    describeIf(releaseHas('shells'))('a shell', () => {
      test('is shared, and each process fills in its own visitor', async () => {
        await one.store('/shell', { 'X-Name': 'ann' });
        const hit = await other.get('/shell', { 'X-Name': 'bob' });
        expect([outcome(hit), hit.text]).toEqual(['hit', `${name} bob`]);
      });
    });

    test('share compressed forms', async () => {
      await one.store('/compressed');
      for (const coding of ['br', 'gzip']) {
        const res = await other.get('/compressed', { 'Accept-Encoding': coding });
        expect([outcome(res), res.headers['content-encoding']]).toEqual(['hit', coding]);
        expect(decoded(res)).toBe(name.repeat(1000));
      }
    });

    test.each([
      ['/invalidate?tag=page'],
      ['/invalidate?tag=route:/users/:id/posts'],
      ['/soften'],
      ['/clear'],
      ['/users/1/posts', 'PUT'],
    ])('both act on %s', async (url, method = 'GET') => {
      await one.store('/users/1/posts');
      expect(outcome(await one.get('/users/1/posts'))).toBe('hit');
      await other.get(url, {}, { method });
      expect(outcome(await one.get('/users/1/posts'))).toBe('stored');
    });

    test('render a page once between them', async () => {
      const first = one.get('/slow');
      await until(async () => (await one.state()).slowRuns === 1);
      const second = other.get('/slow');
      await until(async () => (await other.state()).claims > 0);
      await one.get('/end-slow');
      expect([(await first).text, (await second).text]).toEqual([name, name]);
      expect((await other.state()).slowRuns).toBe(0);
    });
  });
});
