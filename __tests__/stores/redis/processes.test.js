const { startProcess } = require('../../support/fleet');
const { outcome, outcomes } = require('../../support/http');
const { describeRedis, ownOptions, useRedis } = require('../../support/redis/hooks');

describeRedis('separate processes on one Redis, with clocks a minute apart', () => {
  const redis = useRedis();

  function startThree() {
    const { prefix } = ownOptions();
    const start = (offset) => startProcess(redis, prefix, { CLOCK_OFFSET: offset });
    return Promise.all([0, 60_000, -60_000].map(start));
  }

  // Behind a load balancer, all processes see one Host.
  const HOST = { Host: 'shop.example' };
  const read = (client) => client.raw('/value', HOST);
  const write = (client, value) => client.raw(`/value/${value}`, HOST, { method: 'PUT' });

  test('two warm ones give new data at once when a third invalidates', async () => {
    const [first, second, third] = await startThree();
    await write(third, 'v1');
    expect(await outcomes(first, '/value', HOST)).toEqual(['stored', 'hit']);
    const shared = await read(second);
    expect([shared.text, outcome(shared)]).toEqual(['v1', 'hit']);

    await write(third, 'v2');
    const responses = await Promise.all([read(first), read(second)]);
    expect(responses.map(({ text }) => text)).toEqual(['v2', 'v2']);
  });

  test('3,000 rounds of storing and invalidating give no old body', async () => {
    const clients = await startThree();
    const wrong = [];
    for (let round = 0; round < 3000; round++) {
      await write(clients[round % 3], round);
      const res = await read(clients[Math.floor(round / 3) % 3]);
      if (res.text !== String(round) || outcome(res) !== 'stored') wrong.push(round);
    }
    expect(wrong).toEqual([]);
  }, 120_000);
});
