const { startSkewed } = require('../support/fleet');
const { outcome } = require('../support/http');
const { describeRedis, ownOptions, useRedis } = require('../support/redis/hooks');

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
