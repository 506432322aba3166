const { once } = require('node:events');
const { afterwards, onEachKoa } = require('../../support/koa');
const { signal } = require('../../support/sync');

onEachKoa(({ start, makeStore }) => {
  test('a write invalidates as its client leaves, where the handler has returned by then', async () => {
    const [store, hasReturned, hasLeft] = [makeStore(), signal(), signal()];
    const invalidate = jest.spyOn(store, 'invalidate');
    const audit = afterwards(async ({ res }) => {
      hasReturned.fire();
      await once(res, 'close');
      hasLeft.fire(invalidate.mock.calls.flatMap(([tags]) => tags));
    });
    const { client } = await start({ store }, (cached) => [
      audit,
      cached,
      (ctx) => (ctx.status = 204),
    ]);
    const wire = client.connect();
    wire.send('/a', {}, { method: 'PUT' });
    await hasReturned;
    wire.leave();
    expect(await hasLeft).toEqual(['path:/a']);
  });
});
