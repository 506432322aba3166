const { GraphQLError } = require('graphql');
const { createApp } = require('../../../examples/recipes/graphql');
const { outcome, serve } = require('../../support/http');
const { record } = require('../../support/sync');

const priceOf = (id) => `{ price(id: ${id}) }`;
const urlOf = (query) => `/graphql?${new URLSearchParams({ query })}`;

async function start() {
  const prices = new Map(Object.entries({ 1: 24, 2: 50 }));
  const { app, cache } = createApp({ prices });
  const client = await serve(app);
  async function get(query) {
    const res = await client.get(urlOf(query));
    return [outcome(res), res.body.data];
  }
  const post = (query) => client.request('post', '/graphql').send({ query }).expect(200);
  return { cache, client, prices, get, post };
}

test('a 200 that holds errors is not stored, and the next good answer is', async () => {
  const { client, prices, get } = await start();
  jest.spyOn(prices, 'get').mockRejectedValueOnce(new GraphQLError('No database.'));

  const failed = await client.get(urlOf(priceOf(1)));
  expect([failed.status, failed.body.errors[0].message]).toEqual([200, 'No database.']);
  expect(await get(priceOf(1))).toEqual(['stored', { price: 24 }]);
  expect(await get(priceOf(1))).toEqual(['hit', { price: 24 }]);
});

test('a query by POST leaves the cached queries alone', async () => {
  const { get, post } = await start();

  await get(priceOf(1));
  expect((await post(priceOf(1))).body).toEqual({ data: { price: 24 } });
  expect(await get(priceOf(1))).toEqual(['hit', { price: 24 }]);
});

test('a mutation invalidates the queries that have its tag, and no others', async () => {
  const { get, post } = await start();
  const BOTH = '{ a: price(id: 1) b: price(id: 2) }';

  for (const query of [priceOf(1), priceOf(2), BOTH]) await get(query);
  await post('mutation { setPrice(id: 1, price: 19) }');
  expect(await get(priceOf(1))).toEqual(['stored', { price: 19 }]);
  expect(await get(BOTH)).toEqual(['stored', { a: 19, b: 50 }]);
  expect(await get(priceOf(2))).toEqual(['hit', { price: 50 }]);
});

test('a browser gets GraphiQL and a client gets JSON from one URL, in either order', async () => {
  const { cache, client } = await start();
  const errors = record(cache, 'error');
  const typeFor = async (Accept) => (await client.get(urlOf(priceOf(1)), { Accept })).type;

  for (const type of ['text/html', 'application/json', 'text/html', 'application/json']) {
    expect(await typeFor(type)).toBe(type);
  }
  expect(errors).toEqual([]);
});

test("each origin gets its own CORS header, though Yoga's CORS runs after the cache", async () => {
  const { client } = await start();

  for (const Origin of [undefined, 'https://a.example', 'https://b.example', undefined]) {
    const res = await client.get(urlOf(priceOf(1)), Origin && { Origin });
    expect(res.headers['access-control-allow-origin']).toBe(Origin);
  }
});
