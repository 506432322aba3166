// What the key ignores never shapes what others get, though the handler sees the whole URL.
const { onEachAdapter } = require('../support/adapters');
const { outcome } = require('../support/http');
const { next } = require('../support/sync');

const seen = (res) => `${outcome(res)} ${res.text}`;
/** As a pager does, it copies the query into its links. */
const echo = (req) => ({ body: req.url });

onEachAdapter(({ site }) => {
  describe.each([[{ ignore: ['gclid'] }], [{ only: ['page'] }]])('with query: %j', (query) => {
    test('a response to an ignored parameter is not stored, but such a request hits', async () => {
      const { client } = await site({ ttl: 60, query }, echo);
      expect(seen(await client.raw('/list?gclid=X'))).toBe('ignored-query /list?gclid=X');
      expect(seen(await client.raw('/list'))).toBe('stored /list');
      expect(seen(await client.raw('/list?gclid=Y'))).toBe('hit /list');
    });

    test('the second such miss has the page rendered without the parameter', async () => {
      const { client, cache } = await site({ ttl: 60, query }, echo);
      const stored = next(cache, 'store');
      await client.raw('/list?gclid=X&page=2');
      await client.raw('/list?page=2&gclid=Y');
      await stored;
      expect(seen(await client.raw('/list?page=2&gclid=Z'))).toBe('hit /list?page=2');
    });

    test('a background refresh leaves the parameter out', async () => {
      const { client, cache } = await site({ ttl: 60, staleWhileRevalidate: 60, query }, echo);
      await client.raw('/list');
      await client.raw('/list');
      await cache.invalidate('path:/list', { soft: true });
      const refreshed = next(cache, 'store');
      expect(seen(await client.raw('/list?gclid=X'))).toBe('stale /list');
      await refreshed;
      expect(seen(await client.raw('/list'))).toBe('hit /list');
    });
  });
});
