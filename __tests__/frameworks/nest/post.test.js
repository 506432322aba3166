const { Body, Post } = require('@nestjs/common');
const { Cached, Invalidates } = require('tagstamp/nest');
const { post } = require('../../support/bodies');
const { controller, PLATFORMS, serveNest } = require('../../support/nest');

describe.each(PLATFORMS)('with Nest on %s', (_name, Platform) => {
  /** Sends `a`, `b` and `a` to a handler that answers with the body and how often it has run. */
  async function answers(options, onController, onMethod) {
    let runs = 0;
    const search = [...onMethod, Post('search'), [Body()], ({ q }) => ({ text: q + ++runs })];
    const controllers = [controller(onController, { search })];
    const { client } = await serveNest(Platform, { ttl: 60, ...options }, { controllers });
    const texts = [];
    for (const q of 'aba') texts.push(JSON.parse((await post(client, { q })).text).text);
    return texts.join(' ');
  }
  const READ = { methods: ['POST'] };

  test('@Post() is cached under methods, with its default status', async () => {
    expect(await answers({}, [], [Cached(READ)])).toBe('a1 b2 a1');
  });

  test('a handler without @Cached() always runs', async () => {
    expect(await answers(READ, [], [])).toBe('a1 b2 a3');
  });

  test("@Invalidates() makes a write of a handler, whatever its controller's methods", async () => {
    expect(await answers({}, [Cached(READ)], [Invalidates('posts')])).toBe('a1 b2 a3');
  });
});
