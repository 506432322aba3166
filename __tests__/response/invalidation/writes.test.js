const { once } = require('node:events');
const { Readable } = require('node:stream');
const { counting, onEachAdapter } = require('../../support/adapters');
const { outcome } = require('../../support/http');
const { next, record, signal } = require('../../support/sync');

const HOST = { Host: 'shop.example' };
const PATHS = ['/items/1', '/items/1?page=2', '/items/2', '/list'];

onEachAdapter(({ site, makeStore }) => {
  const shop = (options, write) =>
    site({ ttl: 60, ...options }, (req, res, tools) => {
      if (req.method !== 'GET') return write(req, res, tools);
      return { headers: { 'Cache-Groups': `"group:${req.url}"` }, body: 'page' };
    });

  /** Warms the pages, sends a write, and returns those that are rendered again. */
  async function reachedBy({ client }, method, path = '/items/1') {
    for (const page of PATHS) await client.raw(page, HOST);
    await client.raw(path, HOST, { method });
    const reached = [];
    for (const page of PATHS)
      if (outcome(await client.raw(page, HOST)) !== 'hit') reached.push(page);
    return reached;
  }

  const OWN = PATHS.slice(0, 2);

  test.each([
    ['PUT', 204, {}, OWN],
    ['POST', 303, { Location: '2' }, [...OWN, '/items/2']],
    [
      'POST',
      201,
      { Location: 'https://shop.example/list?new', 'Content-Location': '/items/2' },
      PATHS,
    ],
    ['POST', 201, { Location: '//other.example/list', 'Content-Location': 'http://[' }, OWN],
    ['PATCH', 200, { 'Cache-Group-Invalidation': '"group:/list", "none"' }, [...OWN, '/list']],
    ['DELETE', 409, { Location: '/list', 'Cache-Group-Invalidation': '"group:/list"' }, []],
    ['OPTIONS', 200, { 'Cache-Group-Invalidation': '"group:/list"' }, []],
  ])('%s that gives %i and %j reaches %j', async (method, status, headers, expected) => {
    expect(await reachedBy(await shop({}, counting(headers, status)), method)).toEqual(expected);
  });

  describe('with `invalidates: false`', () => {
    const search = { route: '/items/1', invalidates: false };

    test('a POST reaches neither its path, nor its Location, nor what the defaults name', async () => {
      const options = { invalidates: ['path:/list'], strategies: { search } };
      const running = await shop(options, counting({ Location: '/items/2' }, 201));
      const events = record(running.cache, 'invalidate');
      expect(await reachedBy(running, 'POST')).toEqual([]);
      expect(events).toEqual([]);
    });

    test('what the handler itself asks for is still invalidated', async () => {
      const write = counting({ 'Cache-Group-Invalidation': '"group:/list"' });
      const running = await shop({ strategies: { search } }, write);
      expect(await reachedBy(running, 'POST')).toEqual(['/list']);
    });

    test("as the default, it gives way to a strategy's tags", async () => {
      const strategies = { item: { route: '/items/1', invalidates: ['path:/list'] } };
      const running = await shop({ invalidates: false, strategies }, counting());
      expect(await reachedBy(running, 'POST')).toEqual([...OWN, '/list']);
      expect(await reachedBy(running, 'POST', '/items/2')).toEqual([]);
    });
  });

  test('`invalidates` adds up, applies under `bypass`, and is asked after the handler', async () => {
    const running = await shop(
      {
        invalidates: (req) => [(req.req ?? req.raw ?? req).changed],
        strategies: {
          admin: { route: '/admin/:id', bypass: true, invalidates: ['group:/items/{id}'] },
        },
      },
      (req) => Object.assign(req, { changed: 'group:/list' }) && { body: 'done' },
    );
    const events = record(running.cache, 'invalidate');
    expect(await reachedBy(running, 'DELETE', '/admin/2')).toEqual(['/items/2', '/list']);
    expect(events).toEqual([
      { tags: ['path:/admin/2', 'group:/list', 'group:/items/2'], all: false, soft: false },
    ]);
  });

  test.each([
    ['`invalidates` throws', { invalidates: () => JSON.parse('') }, {}, /invalidates threw/],
    [
      'a group cannot be read',
      {},
      { 'Cache-Group-Invalidation': '"a' },
      /Cache-Group-Invalidation is/,
    ],
  ])(
    'where %s, that is reported and the rest is invalidated',
    async (_name, options, headers, message) => {
      const running = await shop(options, counting(headers));
      const errors = record(running.cache, 'error');
      expect(await reachedBy(running, 'PUT')).toEqual(OWN);
      expect(errors.map((error) => error.message)).toEqual([expect.stringMatching(message)]);
    },
  );

  test.each([
    ['no body', () => ({ status: 204 }), 0],
    ['a body', () => ({ body: 'done' }), 4],
    [
      'a long stream',
      () => ({ body: Readable.from([0, 1, 2].map(() => Buffer.alloc(100_000))) }),
      300_000,
    ],
  ])(
    'the client sees nothing of a response with %s until the store has confirmed',
    async (_name, write, length) => {
      const [isAsked, mayConfirm] = [signal(), signal()];
      const store = makeStore();
      const invalidate = store.invalidate.bind(store);
      store.invalidate = (tags) => (isAsked.fire(), mayConfirm.then(() => invalidate(tags)));
      const { client } = await shop({ store }, write);

      let hasArrived = false;
      const head = client.open('/items/1', {}, { method: 'DELETE' });
      head.then(() => (hasArrived = true));
      await isAsked;
      // These give the head every chance to arrive.
      for (const page of PATHS) await client.raw(page);
      expect(hasArrived).toBe(false);
      mayConfirm.fire();
      expect(Buffer.concat(await (await head).toArray())).toHaveLength(length);
      expect((await client.raw('/items/1', {}, { method: 'DELETE' })).body).toHaveLength(length);
    },
  );

  test('a write whose client has left still invalidates', async () => {
    const hasBegun = signal();
    const { client, cache } = await shop({}, async (_req, res) => {
      hasBegun.fire();
      await once(res, 'close');
      return { body: 'done' };
    });
    const [leaving, invalidated] = [new AbortController(), next(cache, 'invalidate')];
    client.raw('/items/1', {}, { method: 'DELETE', signal: leaving.signal }).catch(() => {});
    await hasBegun;
    leaving.abort();
    expect((await invalidated).tags).toEqual(['path:/items/1']);
  });

  test('a write that sends its head before it commits invalidates again at its end', async () => {
    const mayCommit = signal();
    const { client } = await shop({}, (_req, res) => {
      res.write('working');
      mayCommit.then(() => res.end());
    });
    const write = await client.open('/items/1', {}, { method: 'DELETE' });
    expect(outcome(await client.raw('/items/1'))).toBe('stored');
    mayCommit.fire();
    await write.toArray();
    expect(outcome(await client.raw('/items/1'))).toBe('stored');
  });
});
