const { startSkewed } = require('../../support/fleet');
const { outcome, outcomes } = require('../../support/http');
const { describeRedis, ownOptions, useRedis } = require('../../support/redis/hooks');

describeRedis('separate processes on one Redis, with clocks a minute apart', () => {
  const redis = useRedis();

  // Behind a load balancer, all processes see one Host.
  const HOST = { Host: 'shop.example' };
  const read = (client) => client.raw('/value', HOST);
  const write = (client, value) => client.raw(`/value/${value}`, HOST, { method: 'PUT' });

  test('two warm ones give new data at once when a third invalidates', async () => {
    const [first, second, third] = await startSkewed(redis, ownOptions().prefix);
    await write(third, 'v1');
    expect(await outcomes(first, '/value', HOST)).toEqual(['stored', 'hit']);
    const shared = await read(second);
    expect([shared.text, outcome(shared)]).toEqual(['v1', 'hit']);

    await write(third, 'v2');
    const responses = await Promise.all([read(first), read(second)]);
    expect(responses.map(({ text }) => text)).toEqual(['v2', 'v2']);
  });
});
