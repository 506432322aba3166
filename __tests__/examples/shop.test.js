const { outcome, outcomes } = require('../support/http');
const { describeRedis, useRedis } = require('../support/redis/hooks');
const { startShop } = require('../support/shop');

const setPrice = (shop, id, price) => shop.request('put', `/products/${id}`).send({ price });

test('a new price shows at once on each page that has it, and the others stay cached', async () => {
  const shop = await startShop();
  const pages = [
    ['/products'],
    ['/products/1'],
    ['/basket', { Authorization: 'Bearer ann' }],
    ['/products/2'],
    ['/basket', { Authorization: 'Bearer bob' }],
  ];
  const visit = () => Promise.all(pages.map((page) => shop.get(...page)));
  await visit();
  const warm = await visit();
  expect(warm.map(outcome)).toEqual(['hit', 'hit', 'hit', 'hit', 'hit']);
  expect([warm[2].body.name, warm[4].body.name]).toEqual(['Ann', 'Bob']);

  await setPrice(shop, 1, 19).expect(204);
  const after = await visit();
  expect(after.map(outcome)).toEqual(['stored', 'stored', 'stored', 'hit', 'hit']);
  for (const { text } of after.slice(0, 3)) expect(text).toContain('"price":19');
});

test('the shop refuses bad input, and never caches its admin pages', async () => {
  const shop = await startShop();
  await setPrice(shop, 1, 'free').expect(400);
  await setPrice(shop, 99, 1).expect(404);
  await shop.request('get', '/basket').expect(401);
  expect(await outcomes(shop, '/admin/stats')).toEqual(['bypass', 'bypass']);
});

test('a port that is taken is reported, with the remedy', async () => {
  const { port } = await startShop();
  await expect(startShop({ PORT: port })).rejects.toThrow(/EADDRINUSE.*PORT=/);
});

describeRedis('with REDIS_URL', () => {
  const redis = useRedis();

  test('a price that is set in one process shows at once in another', async () => {
    const env = { REDIS_URL: redis.url };
    const [one, other] = await Promise.all([startShop(env), startShop(env)]);
    // The shop has the default timeout, which a busy machine may pass.
    while (outcome(await other.get('/products/1')) !== 'hit');
    while ((await setPrice(one, 1, 19)).status !== 204);
    expect((await other.get('/products/1')).body.price).toBe(19);
  });
});
