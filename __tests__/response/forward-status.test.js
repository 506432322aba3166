// The `fwd` parameter of `Cache-Status` points at the request's headers only if they are the cause.
const { onEachAdapter } = require('../support/adapters');

onEachAdapter(({ site }) => {
  test('a page that varies is a vary-miss for a new variant, and not after an invalidation', async () => {
    const handler = (req) => ({ body: req.headers['accept-language'] });
    const { cache, client } = await site({ ttl: 60, tags: ['page'] }, handler);
    async function forward(language, method = 'GET') {
      const { headers } = await client.raw('/', { 'Accept-Language': language }, { method });
      return /hit|\w+-miss/.exec(headers['cache-status'])[0];
    }
    expect([await forward('en'), await forward('fr')]).toEqual(['uri-miss', 'vary-miss']);
    for (const drop of [() => cache.invalidate('page'), cache.clear]) {
      await drop();
      // A HEAD stores nothing, so the GET is the second miss.
      const found = [
        await forward('en', 'HEAD'),
        await forward('en'),
        await forward('fr'),
        await forward('en'),
      ];
      expect(found).toEqual(['uri-miss', 'uri-miss', 'uri-miss', 'hit']);
    }
  });
});
