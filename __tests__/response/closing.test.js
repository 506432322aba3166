const { counting, onEachAdapter } = require('../support/adapters');
const { record, signal } = require('../support/sync');

onEachAdapter(({ site, makeStore }) => {
  test.each(['lookup', 'save'])('close() during a %s reports no error', async (method) => {
    const store = makeStore();
    const [original, ended] = [store[method].bind(store), signal()];
    const { cache, client } = await site({ ttl: 60, store }, counting());
    const errors = record(cache, 'error');
    store[method] = async (...args) => {
      await cache.close();
      return Promise.resolve(original(...args)).finally(() => setImmediate(ended.fire));
    };
    expect((await client.raw('/')).text).toBe('1');
    await ended;
    expect(errors).toEqual([]);
  });
});
