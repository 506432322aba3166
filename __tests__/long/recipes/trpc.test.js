const { createApp } = require('../../../examples/recipes/trpc');
const { outcome, serve } = require('../../support/http');
const { signal } = require('../../support/sync');

const BATCH = '/trpc/title,reviews?batch=1&input=%7B%7D';
const STREAMED = { 'trpc-accept': 'application/jsonl' };

test('a streamed batch is not stored if a call fails after the 200 was sent', async () => {
  const sent = signal();
  const loadReviews = jest.fn(async () => ['Good']);
  loadReviews.mockImplementationOnce(() => sent.then(() => Promise.reject(new Error('No data.'))));
  const client = await serve(createApp({ loadReviews }));

  const failed = await client.open(BATCH, STREAMED);
  sent.fire();
  const text = Buffer.concat(await failed.toArray()).toString();
  expect([failed.statusCode, text]).toEqual([200, expect.stringContaining('No data.')]);
  for (const expected of ['stored', 'hit']) {
    const res = await client.raw(BATCH, STREAMED);
    expect([outcome(res), res.text]).toEqual([expected, expect.stringContaining('Good')]);
  }
});

test('a client that does not stream is not given the streamed batch', async () => {
  const client = await serve(createApp({ loadReviews: () => ['Good'] }));

  await client.raw(BATCH, STREAMED);
  expect((await client.get(BATCH)).body).toEqual([
    { result: { data: 'Reviews' } },
    { result: { data: ['Good'] } },
  ]);
});
