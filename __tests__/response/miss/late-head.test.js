// Middleware that rewrites bodies puts `writeHead` off, and may add to the head until it leaves.
const { counting, onEachAdapter } = require('../../support/adapters');
const { record, until } = require('../../support/sync');

const MOMENTS = { 'as the body ends': (send) => send(), 'after the body has ended': setImmediate };

const holdingBack = (when, headers) => (_req, res) => {
  const { writeHead, write, end } = res;
  const chunks = [];
  let hasHead = false;
  Object.assign(res, {
    writeHead() {
      hasHead = true;
      return res;
    },
    write: (chunk) => chunks.push(chunk) > 0,
    end(...args) {
      if (!hasHead) res.writeHead(res.statusCode);
      when(() => {
        for (const [name, value] of Object.entries(headers)) res.setHeader(name, value);
        Object.assign(res, { writeHead, write, end });
        for (const chunk of chunks) res.write(chunk);
        res.end(...args);
      });
      return res;
    },
  });
};

onEachAdapter(({ site }) => {
  describe.each(Object.keys(MOMENTS))('upstream middleware that sends the head %s', (moment) => {
    /** Has one response rendered and judged. */
    async function begin(headers, request) {
      const upstream = holdingBack(MOMENTS[moment], headers);
      const { client, cache } = await site({ ttl: 60 }, counting(), upstream);
      const misses = record(cache, 'miss');
      await client.raw('/', request);
      await until(() => misses.length > 0);
      const text = async (next) => (await client.raw('/', next)).text;
      return { cache, text, reason: misses[0].reason };
    }

    test('has its `Vary` heeded', async () => {
      const { text } = await begin({ Vary: 'X-User' }, { 'X-User': 'ann' });
      expect(await text({ 'X-User': 'ann' })).toBe('1');
      expect(await text({ 'X-User': 'bob' })).toBe('2');
    });

    test('keeps nobody waiting for a client that does not read', async () => {
      // More than the buffers of a connection take.
      const page = () => ({ body: Buffer.alloc(2 ** 24) });
      const options = { ttl: 60, maxBodyBytes: 2 ** 24 };
      const { client, cache } = await site(options, page, holdingBack(MOMENTS[moment], {}));
      const misses = record(cache, 'miss');
      const res = await client.open('/');
      await until(() => misses.length > 0);
      expect(misses[0].reason).toBeUndefined();
      res.destroy();
    });

    test('has its tags heeded', async () => {
      const { cache, text } = await begin({ 'Cache-Tag': 'late' });
      expect(await text()).toBe('1');
      await cache.invalidate('late');
      expect(await text()).toBe('2');
    });

    test.each([
      [{ 'Set-Cookie': 'id=ann' }, 'set-cookie'],
      [{ 'Cache-Control': 'private' }, 'private'],
    ])('keeps a response from being stored with %j', async (headers, expected) => {
      const { text, reason } = await begin(headers);
      expect([reason, await text()]).toEqual([expected, '2']);
    });
  });
});
