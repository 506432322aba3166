const { Readable } = require('node:stream');
const { gzipSync } = require('node:zlib');
const { counting, onEachAdapter } = require('../../support/adapters');
const { outcome, outcomes } = require('../../support/http');
const { lookups, next, record, signal } = require('../../support/sync');

const storeIf = ({ body }) => !body.includes('errors');
const failingOnce =
  (encode = (text) => text, headers = {}) =>
  (_req, _res, { run }) => ({ headers, body: encode(run === 1 ? 'errors' : 'data') });

onEachAdapter(({ site, makeStore }) => {
  test.each([
    ['whole', failingOnce()],
    ['in chunks', failingOnce((text) => Readable.from([...text]))],
    ['compressed', failingOnce(gzipSync, { 'Content-Encoding': 'gzip' })],
  ])('a 200 that reports a failure is kept out, if it is sent %s', async (_how, handler) => {
    const { client, cache } = await site({ ttl: 60, storeIf }, handler);
    const missed = next(cache, 'miss');
    await client.raw('/');
    expect(await missed).toMatchObject({ reason: 'store-if' });
    expect(await outcomes(client, '/')).toEqual(['stored', 'hit']);
  });

  test('it is called once, with the status, the headers and the body', async () => {
    const spy = jest.fn(() => true);
    const { client } = await site({ ttl: 60, storeIf: spy }, counting({ 'X-Kind': 'a' }, 203));
    expect(await outcomes(client, '/')).toEqual(['stored', 'hit']);
    expect(spy.mock.calls).toMatchObject([[{ status: 203, headers: { 'x-kind': 'a' } }]]);
    expect(spy.mock.calls[0][0].body).toEqual(Buffer.from('1'));
  });

  test('it cannot let in what the other rules keep out', async () => {
    const handler = counting({ 'Set-Cookie': 'a=1' });
    const { client } = await site({ ttl: 60, storeIf: () => true }, handler);
    expect(await outcomes(client, '/')).toEqual(['set-cookie', 'set-cookie']);
  });

  test('a request that has waited does not get the refused response', async () => {
    const [store, started, mayEnd] = [makeStore(), signal(), signal()];
    const { client } = await site({ ttl: 60, store, storeIf }, async (...args) => {
      started.fire();
      await mayEnd;
      return failingOnce()(...args);
    });
    const first = client.raw('/');
    await started;
    const waiting = lookups(store, 1);
    const second = client.raw('/');
    await waiting;
    mayEnd.fire();
    expect([(await first).text, (await second).text]).toEqual(['errors', 'data']);
  });

  test.each([
    ['throws', () => JSON.parse('')],
    ['is async', async () => true],
  ])('if it %s, the client is answered, and nothing is stored', async (_what, storeIf) => {
    const { client, cache } = await site({ ttl: 60, storeIf }, counting());
    const errors = record(cache, 'error');
    await client.raw('/');
    const second = await client.raw('/');
    expect([second.text, outcome(second)]).toEqual(['2', expect.not.stringMatching('hit')]);
    expect(errors[0]).toMatchObject({
      code: 'TAGSTAMP_CALLBACK_FAILED',
      message: expect.stringMatching(/storeIf/),
    });
  });
});
