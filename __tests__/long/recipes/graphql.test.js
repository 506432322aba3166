const { GraphQLError } = require('graphql');
const { createApp } = require('../../../examples/recipes/graphql');
const { outcome, outcomes, serve } = require('../../support/http');
const { record } = require('../../support/sync');

const priceOf = (id) => `{ price(id: ${id}) }`;
const urlOf = (query) => `/graphql?${new URLSearchParams({ query })}`;

async function start() {
  const prices = new Map(Object.entries({ 1: 24, 2: 50 }));
  const { app, cache } = createApp({ prices });
  const client = await serve(app);
  const post = (query) => client.request('post', '/graphql').send({ query }).expect(200);
  async function ask(query) {
    const res = await post(query);
    return [outcome(res), res.body.data];
  }
  return { ask, cache, client, post, prices };
}

test('a query is cached by POST and by GET', async () => {
  const { ask, client } = await start();

  expect(await ask(priceOf(1))).toEqual(['stored', { price: 24 }]);
  expect(await ask(priceOf(1))).toEqual(['hit', { price: 24 }]);
  expect(await outcomes(client, urlOf(priceOf(1)))).toEqual(['stored', 'hit']);
});

test('a 200 that holds errors is not stored, and the next good answer is', async () => {
  const { ask, post, prices } = await start();
  jest.spyOn(prices, 'get').mockRejectedValueOnce(new GraphQLError('No database.'));

  expect((await post(priceOf(1))).body.errors[0].message).toBe('No database.');
  expect(await ask(priceOf(1))).toEqual(['stored', { price: 24 }]);
  expect(await ask(priceOf(1))).toEqual(['hit', { price: 24 }]);
});

test('a mutation invalidates the queries that have its tag, and no others', async () => {
  const { ask, post } = await start();
  const BOTH = '{ a: price(id: 1) b: price(id: 2) }';

  for (const query of [priceOf(1), priceOf(2), BOTH]) await ask(query);
  await post('mutation { setPrice(id: 1, price: 19) }');
  expect(await ask(priceOf(1))).toEqual(['stored', { price: 19 }]);
  expect(await ask(BOTH)).toEqual(['stored', { a: 19, b: 50 }]);
  expect(await ask(priceOf(2))).toEqual(['hit', { price: 50 }]);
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
