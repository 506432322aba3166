// What `cache.tag()` and `cache.skip()` accept as the response.
const { getRequestListener } = require('@hono/node-server');
const { Hono } = require('hono');
const { createCache } = require('tagstamp');
const { outcomes, serve } = require('../support/http');
const { closedAfterTest, onEachStore } = require('../support/matrix');
const { record } = require('../support/sync');

onEachStore(({ makeStore }) => {
  const newCache = (options) =>
    closedAfterTest(createCache({ ttl: 60, store: makeStore(), ...options }));

  describe('tag() and skip()', () => {
    test("take Hono's context", async () => {
      const cache = newCache();
      const app = new Hono()
        .get('/tagged', (c) => (cache.tag(c, 'p'), c.text('page')))
        .get('/skipped', (c) => (cache.skip(c), c.text('page')));
      const listener = getRequestListener(app.fetch, { overrideGlobalObjects: false });
      const client = await serve(cache.wrap(listener));
      expect(await outcomes(client, '/skipped')).toEqual(['skip', 'skip']);
      expect(await outcomes(client, '/tagged')).toEqual(['stored', 'hit']);
      await cache.invalidate('p');
      expect(await outcomes(client, '/tagged')).toEqual(['stored', 'hit']);
    });

    test.each([
      ['tag', (req) => req],
      ['tag', () => ({ res: { json() {} } })],
      ['skip', () => Object.freeze({})],
    ])('%s() reports what is no response, and nothing under way is stored', async (name, make) => {
      const cache = newCache();
      const errors = record(cache, 'error');
      const client = await serve(
        cache.wrap((req, res) => {
          if (req.url === '/stray') cache[name](make(req), 'p');
          res.end('page');
        }),
      );
      expect(await outcomes(client, '/stray')).toEqual(['skip', 'skip']);
      expect(errors[0]).toMatchObject({
        code: 'TAGSTAMP_INVALID_ARGUMENT',
        message: expect.stringContaining(`cache.${name}() was given`),
      });
      expect(await outcomes(client, '/')).toEqual(['stored', 'hit']);
    });
  });
});
