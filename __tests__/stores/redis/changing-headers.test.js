const { Redis } = require('ioredis');
const { createCache } = require('tagstamp');
const { redisStore } = require('tagstamp/redis');
const { outcomes, serve } = require('../../support/http');
const { afterTest } = require('../../support/jest/cleanup');
const { closedAfterTest } = require('../../support/matrix');
const { describeRedis, ownOptions, useRedis } = require('../../support/redis/hooks');

describeRedis('on Redis', () => {
  const redis = useRedis();

  test('a header that changes during a fetch does not put the local copy under another variant', async () => {
    const options = ownOptions();
    let request;
    function site(client) {
      const cache = closedAfterTest(createCache({ ttl: 60, store: redisStore(client, options) }));
      const cached = cache.wrap((req, res) =>
        res.setHeader('Vary', 'X-Lang').end(req.headers['x-lang']),
      );
      return serve((req, res) => {
        request = req;
        req.headers['x-lang'] = req.headers['x-want'];
        cached(req, res);
      });
    }
    const wanting = (language) => ({ Host: 'a', 'X-Want': language });
    expect(await outcomes(await site(redis.url), '/', wanting('de'))).toEqual(['stored', 'hit']);

    const ioredis = new Redis(redis.url);
    afterTest(() => ioredis.disconnect());
    let gets = 0;
    jest.spyOn(ioredis, 'sendCommand').mockImplementation((command) => {
      // The first GET finds the `Vary`, and the second the variant.
      if (command.name === 'get' && ++gets === 2) request.headers['x-lang'] = 'en';
      return Redis.prototype.sendCommand.call(ioredis, command);
    });
    const client = await site(ioredis);
    expect((await client.raw('/', wanting('de'))).text).toBe('de');
    expect((await client.raw('/', wanting('en'))).text).toBe('en');
  });
});
