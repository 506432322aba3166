const { counting, onEachAdapter } = require('../../support/adapters');
const { outcome } = require('../../support/http');
const { barrier, lookups, next, signal, times } = require('../../support/sync');

const never = () => new Promise(() => {});

onEachAdapter(({ site, makeStore }) => {
  /** No test passes by waiting this long, so any wait that should not be there fails it. */
  async function patientSite(options, handler) {
    const store = makeStore();
    return { store, ...(await site({ ttl: 60, waitTimeout: '1h', store, ...options }, handler)) };
  }

  /** A site whose first rendering has begun, and goes on when it is told to. */
  async function leading(options, first, others = counting(), request = []) {
    const [hasBegun, mayEnd] = [signal(), signal()];
    const running = await patientSite(options, async (req, res, tools) => {
      if (tools.run > 1) return others(req, res, tools);
      hasBegun.fire();
      await mayEnd;
      return first(req, res, tools);
    });
    const leader = running.client.raw('/', ...request);
    leader.catch(() => {});
    await hasBegun;

    /** Sends requests, and resolves once they all wait. */
    async function follow(count, headersOf = () => ({})) {
      const haveLooked = lookups(running.store, count);
      const responses = Promise.all(
        times(count, (index) => running.client.raw('/', headersOf(index))),
      );
      await haveLooked;
      return { responses };
    }
    return { ...running, leader, follow, mayEnd };
  }

  test('200 requests at once run the handler once, and once more after an invalidation', async () => {
    let haveLooked;
    const { client, cache, store, runs } = await patientSite(
      { tags: ['page'] },
      async (...args) => {
        await haveLooked;
        return counting()(...args);
      },
    );
    for (const expected of ['1', '2']) {
      haveLooked = lookups(store, 200);
      const responses = await Promise.all(times(200, () => client.raw('/')));
      expect(new Set(responses.map(({ text }) => text))).toEqual(new Set([expected]));
      const collapsed = responses.filter((res) => outcome(res) === 'collapsed');
      expect(collapsed).toHaveLength(199);
      expect(collapsed[0].headers['cache-status']).toBe('tagstamp; fwd=uri-miss; collapsed');
      await cache.invalidate('page');
    }
    expect([runs(), cache.stats()]).toEqual([2, { hits: 398, misses: 2, bypasses: 0, errors: 0 }]);
  });

  test('a handler that answers at once runs once too', async () => {
    const { client, runs } = await patientSite({}, counting());
    await Promise.all(times(50, () => client.raw('/')));
    expect(runs()).toBe(1);
  });

  test.each([
    ['sets a cookie', { 'Set-Cookie': 'sid=1' }],
    ['is private', { 'Cache-Control': 'private' }],
    ['must be confirmed each time', { 'Cache-Control': 'no-cache', ETag: '"1"' }],
    ['varies on a header in which they differ', { Vary: 'X-User' }],
  ])('those who wait render side by side where the response %s', async (_name, headers) => {
    const page = (req) => ({
      headers: { ...headers, ...(headers.ETag && { ETag: `"${req.headers['x-user']}"` }) },
      body: req.headers['x-user'],
    });
    const together = barrier(4);
    const { leader, follow, mayEnd } = await leading(
      {},
      page,
      (req) => together().then(() => page(req)),
      [{ 'X-User': 'first' }],
    );
    const { responses } = await follow(4, (index) => ({ 'X-User': String(index) }));
    mayEnd.fire();
    expect([await leader, ...(await responses)].map(({ text }) => text)).toEqual([
      'first',
      ...'0123',
    ]);
  });

  test('those of another variant share one rendering of it', async () => {
    const page = counting({ Vary: 'X-Theme' });
    const { follow, mayEnd, runs } = await leading({}, page, page);
    const { responses } = await follow(6, (index) => (index < 3 ? {} : { 'X-Theme': 'dark' }));
    mayEnd.fire();
    expect([(await responses).map(({ text }) => text).join(''), runs()]).toEqual(['111222', 2]);
  });

  test('nobody waits for a key that is known to be uncacheable, until it is stored', async () => {
    let [headers, meet] = [{ 'Cache-Control': 'no-store' }, () => {}];
    const { client, cache, store, runs } = await patientSite({}, async () => {
      await meet();
      return { headers, body: 'page' };
    });
    await client.raw('/');
    meet = barrier(5);
    await Promise.all(times(5, () => client.raw('/')));

    headers = {};
    await client.raw('/');
    await cache.clear();
    const haveLooked = lookups(store, 5);
    meet = () => haveLooked;
    await Promise.all(times(5, () => client.raw('/')));
    expect(runs()).toBe(8);
  });

  test.each([
    ['a credential', {}],
    ['a partition', { partition: (req) => req.headers.authorization }],
  ])('a request with %s does not wait for an anonymous one', async (_name, options) => {
    const { client } = await leading(options, never);
    expect((await client.raw('/', { Authorization: 'ann' })).text).toBe('2');
  });

  test.each([
    ['public', '1111'],
    ['max-age=60', '2345'],
  ])('personal requests that wait for a page that says %s get %s', async (directive, expected) => {
    const page = counting({ 'Cache-Control': directive });
    const { follow, mayEnd } = await leading({}, page, page, [{ Cookie: 'user=first' }]);
    const { responses } = await follow(4, (index) => ({ Cookie: `user=${index}` }));
    mayEnd.fire();
    expect(
      (await responses)
        .map(({ text }) => text)
        .sort()
        .join(''),
    ).toBe(expected);
  });

  describe('a request that arrives after an invalidation', () => {
    test.each([false, true])(
      'does not wait for an older rendering with that tag, soft: %p',
      async (soft) => {
        const { client, cache, runs } = await leading({ tags: ['page'] }, never);
        await cache.invalidate('page', { soft });
        const responses = await Promise.all(times(10, () => client.raw('/')));
        expect([new Set(responses.map(({ text }) => text)), runs()]).toEqual([new Set(['2']), 2]);
      },
    );

    test.each([
      ['late', '2'],
      ['other', '1'],
    ])('of %s gets %s from a rendering that is tagged late', async (tag, expected) => {
      const { cache, follow, mayEnd } = await leading({}, (_req, res, { cache }) => {
        cache.tag(res, 'late');
        return { body: '1' };
      });
      const before = await follow(1);
      await cache.invalidate(tag);
      const after = await follow(3);
      mayEnd.fire();
      expect((await before.responses)[0].text).toBe('1');
      expect((await after.responses).map(({ text }) => text)).toEqual(times(3, () => expected));
    });
  });

  test('a response that is skipped just after its end is not shared', async () => {
    const { cache, follow, mayEnd } = await leading({}, (_req, res, { cache }) => {
      res.end('1');
      cache.skip(res);
    });
    cache.on('error', () => {});
    const { responses } = await follow(1);
    mayEnd.fire();
    expect((await responses)[0].text).toBe('2');
  });

  test('where the first throws, the others render side by side', async () => {
    const together = barrier(3);
    const fail = () => Promise.reject(new Error('boom'));
    const { leader, follow, mayEnd } = await leading({}, fail, () =>
      together().then(() => ({ body: 'ok' })),
    );
    const { responses } = await follow(3);
    mayEnd.fire();
    expect([await leader, ...(await responses)].map(({ status }) => status)).toEqual([
      500, 200, 200, 200,
    ]);
  });

  test('where the first never ends, the others go on after waitTimeout', async () => {
    const { client } = await leading({ waitTimeout: '100ms' }, never);
    const responses = await Promise.all(times(3, () => client.raw('/')));
    expect(responses.map(({ status }) => status)).toEqual([200, 200, 200]);
  });

  test("where the first one's client leaves, one of the others takes over", async () => {
    const leaving = new AbortController();
    const { cache, follow, runs } = await leading({}, never, counting(), [
      {},
      { signal: leaving.signal },
    ]);
    const { responses } = await follow(5);
    const miss = next(cache, 'miss');
    leaving.abort();
    expect((await miss).reason).toBe('incomplete');
    expect([(await responses).map(({ text }) => text).join(''), runs()]).toEqual(['22222', 2]);
  });

  test('with a waitTimeout of 0, nobody waits', async () => {
    const { client } = await leading({ waitTimeout: 0 }, never);
    expect((await client.raw('/')).text).toBe('2');
  });

  test('each who waits gets an answer to its own conditions and range', async () => {
    const { follow, mayEnd } = await leading({}, () => ({
      headers: { ETag: '"1"' },
      body: 'page',
    }));
    const asked = [{ 'If-None-Match': '"1"' }, { Range: 'bytes=1-2' }, {}];
    const { responses } = await follow(3, (index) => asked[index]);
    mayEnd.fire();
    expect((await responses).map(({ status, text }) => `${status} ${text}`)).toEqual([
      '304 ',
      '206 ag',
      '200 page',
    ]);
  });

  test('an older rendering does not undo what `refresh` has stored', async () => {
    const refresh = (req) => req.headers['x-refresh'];
    const { client, leader, mayEnd } = await leading({ refresh }, counting());
    await client.raw('/', { 'X-Refresh': '1' });
    mayEnd.fire();
    expect([(await leader).text, (await client.raw('/')).text]).toEqual(['1', '2']);
  });
});
