// Thousands of rounds of storing and invalidating, on clocks that cannot be trusted.
const { keyOf, put, textAt } = require('../support/entries');
const { startSkewed } = require('../support/fleet');
const { outcome } = require('../support/http');
const { onEachStore } = require('../support/matrix');
const { describeRedis, ownOptions, useRedis } = require('../support/redis/hooks');

const A = keyOf('a');

onEachStore(({ makeStore }) => {
  test("3,000 rounds give no old entry, while the process's clock jumps by a minute", async () => {
    const store = makeStore();
    const realNow = Date.now;
    let offset = 0;
    jest.spyOn(Date, 'now').mockImplementation(() => realNow() + offset);
    const found = new Set();
    for (let round = 0; round < 3000; round++) {
      await put(store, A, { tags: ['x'] });
      const before = await textAt(store, A);
      offset = [0, 60_000, -60_000][round % 3];
      await store.invalidate(['x']);
      found.add(`${before}, then ${await textAt(store, A)}`);
    }
    expect([...found]).toEqual(['page, then undefined']);
  }, 120_000);
});

describeRedis('separate processes on one Redis, with clocks a minute apart', () => {
  const redis = useRedis();

  // Behind a load balancer, all processes see one Host.
  const HOST = { Host: 'shop.example' };
  const read = (client) => client.raw('/value', HOST);
  const write = (client, value) => client.raw(`/value/${value}`, HOST, { method: 'PUT' });

  test('3,000 rounds of storing and invalidating give no old body', async () => {
    const clients = await startSkewed(redis, ownOptions().prefix);
    const wrong = [];
    for (let round = 0; round < 3000; round++) {
      await write(clients[round % 3], round);
      const res = await read(clients[Math.floor(round / 3) % 3]);
      if (res.text !== String(round) || outcome(res) !== 'stored') wrong.push(round);
    }
    expect(wrong).toEqual([]);
  }, 120_000);
});
