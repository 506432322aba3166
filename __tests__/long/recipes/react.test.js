const { createApp } = require('../../../examples/recipes/react');
const { outcome, serve } = require('../../support/http');
const { signal } = require('../../support/sync');

const FAILURE = new Error('No database.');

async function start() {
  const [loadReviews, log] = [jest.fn(async () => ['Good', 'Cheap']), jest.fn()];
  return { client: await serve(createApp({ loadReviews, log })), loadReviews, log };
}

async function expectReviews(client, expected) {
  const res = await client.get('/');
  expect([outcome(res), res.text]).toEqual([expected, expect.stringContaining('Good, Cheap')]);
}

test('the shell arrives before the data, and a hit has the whole page', async () => {
  const { client, loadReviews } = await start();
  const reviews = signal();
  loadReviews.mockReturnValueOnce(reviews);

  const res = await client.open('/');
  reviews.fire(['Good', 'Cheap']);
  const page = Buffer.concat(await res.toArray()).toString();
  expect(page).toMatch(/Loading.*Good, Cheap/s);
  const again = await client.get('/');
  expect([outcome(again), again.text]).toEqual(['hit', page]);
});

test('a page is not stored if a boundary fails after the 200 was sent', async () => {
  const { client, loadReviews, log } = await start();
  const sent = signal();
  loadReviews.mockImplementationOnce(() => sent.then(() => Promise.reject(FAILURE)));

  const res = await client.open('/');
  sent.fire();
  await res.toArray();
  expect([res.statusCode, log.mock.calls]).toEqual([200, [[FAILURE]]]);
  await expectReviews(client, 'stored');
  await expectReviews(client, 'hit');
});

test('a page is not stored if a boundary fails at once', async () => {
  const { client, loadReviews } = await start();
  loadReviews.mockRejectedValueOnce(FAILURE);

  expect((await client.get('/')).status).toBe(200);
  await expectReviews(client, 'stored');
});
