const { readFileSync } = require('node:fs');
const { ApolloServerPluginCacheControl } = require('@apollo/server/plugin/cacheControl');
const { startFastify } = require('../../support/fastify');
const { outcome, outcomes } = require('../../support/http');
const { mercurius, onEachServer } = require('./servers');
const { graphqlClient, newShop } = require('./shop');

const priceOf = (id) => ({ query: 'query ($id: ID!) { price(id: $id) }', variables: { id } });
const RAISE = { query: 'mutation { raise(id: 1) }' };
const NOT_A_QUERY = 'graphql-operation';

onEachServer(/./, (start) => {
  test.each(['post', 'get'])(
    'a query by %s runs once for each set of variables',
    async (method) => {
      const shop = await start();
      const ask = (id) => shop.ask(priceOf(id), {}, shop[method]);

      expect(await ask(1)).toEqual(['stored', { price: 24 }]);
      expect(await ask(2)).toEqual(['stored', { price: 50 }]);
      expect(await ask(1)).toEqual(['hit', { price: 24 }]);
      expect(await ask(2)).toEqual(['hit', { price: 50 }]);
      expect(shop.runs).toEqual(['price', 'price']);
    },
  );

  test.each(['private', 'no-store'])('a resolver that says %s is obeyed', async (control) => {
    const { ask, runs } = await start();
    const query = { query: `{ quote(control: "${control}") }` };
    await ask(query);
    expect((await ask(query))[1]).toEqual({ quote: 7 });
    expect(runs).toEqual(['quote', 'quote']);
  });

  test('a mutation runs once each time, and drops only the queries that have its tag', async () => {
    const { ask, runs } = await start();
    for (const id of [1, 2]) await ask(priceOf(id));

    expect(await ask(RAISE)).toEqual([NOT_A_QUERY, { raise: 25 }]);
    expect(await ask(RAISE)).toEqual([NOT_A_QUERY, { raise: 26 }]);
    expect(await ask(priceOf(2))).toEqual(['hit', { price: 50 }]);
    expect(await ask(priceOf(1))).toEqual(['stored', { price: 26 }]);
    expect(runs).toEqual(['price', 'price', 'raise', 'raise', 'price']);
  });

  test('equal mutations at the same time all run', async () => {
    const { post, prices } = await start();
    await Promise.all([post(RAISE), post(RAISE), post(RAISE)]);
    expect(prices.get('1')).toBe(27);
  });

  test('operationName decides whether a document with a query and a mutation is cached', async () => {
    const { ask } = await start();
    const query = 'query Read { price(id: 2) } mutation Write { raise(id: 1) }';
    const run = (operationName) => ask({ query, operationName });

    expect(await run('Read')).toEqual(['stored', { price: 50 }]);
    expect(await run('Write')).toEqual([NOT_A_QUERY, { raise: 25 }]);
    expect(await run('Write')).toEqual([NOT_A_QUERY, { raise: 26 }]);
    expect(await run('Read')).toEqual(['hit', { price: 50 }]);
  });

  test('a batch reaches the server each time', async () => {
    const { post } = await start();
    for (const raise of [25, 26]) {
      const res = await post([priceOf(2), RAISE]);
      expect(outcome(res)).toBe(NOT_A_QUERY);
      expect(res.body).toEqual([{ data: { price: 50 } }, { data: { raise } }]);
    }
  });

  test('a 200 with errors is not stored, and the next good result is', async () => {
    const { ask, post, prices } = await start();
    const { status, body } = await post(priceOf(3));
    expect([status, body.errors[0].message]).toEqual([200, 'No such product.']);

    prices.set('3', 7);
    expect(await ask(priceOf(3))).toEqual(['stored', { price: 7 }]);
    expect(await ask(priceOf(3))).toEqual(['hit', { price: 7 }]);
  });

  test("a malformed query gets the server's own error", async () => {
    const { post } = await start();
    const res = await post({ query: '{ price(' });
    expect(outcome(res)).toBe(NOT_A_QUERY);
    expect(res.body.errors[0].message).toMatch(/^Syntax Error/);
  });

  test('a result is never shared with or from a request that has Authorization', async () => {
    const { ask } = await start();
    const viewer = (Authorization) =>
      ask({ query: '{ viewer }' }, Authorization && { Authorization });

    expect((await viewer('Bearer ann'))[1]).toEqual({ viewer: 'Bearer ann' });
    expect(await viewer()).toEqual(['stored', { viewer: 'nobody' }]);
    expect((await viewer('Bearer bob'))[1]).toEqual({ viewer: 'Bearer bob' });
    expect(await viewer()).toEqual(['hit', { viewer: 'nobody' }]);
  });

  test('with a partition, each user has hits of their own', async () => {
    const { ask } = await start({ ttl: '1h', partition: (req) => req.headers.authorization });
    for (const expected of ['stored', 'hit']) {
      for (const viewer of ['Bearer ann', 'Bearer bob']) {
        const answer = await ask({ query: '{ viewer }' }, { Authorization: viewer });
        expect(answer).toEqual([expected, { viewer }]);
      }
    }
  });

  test('a header that a resolver reads selects the result', async () => {
    const { ask } = await start();
    for (const expected of ['stored', 'hit']) {
      for (const tenant of ['north', 'south']) {
        const answer = await ask({ query: '{ tenant }' }, { 'X-Tenant': tenant });
        expect(answer).toEqual([expected, { tenant }]);
      }
    }
  });

  test('a client that accepts only application/json gets it, after one that prefers the newer type', async () => {
    const { post } = await start();
    await post(priceOf(1), { Accept: 'application/graphql-response+json,application/json;q=0.9' });
    expect((await post(priceOf(1), { Accept: 'application/json' })).type).toBe('application/json');
  });

  test('visitors with different browsers, on different pages, share a result', async () => {
    const { ask } = await start();
    const visitor = (number) => ({
      'User-Agent': `Browser/${number}`,
      'Accept-Language': ['en', 'de', 'fr'][number],
      Referer: `https://shop.example/${number}`,
      'X-Request-Id': String(number),
    });
    const found = [];
    for (const number of [0, 1, 2]) found.push((await ask(priceOf(1), visitor(number)))[0]);
    expect(found).toEqual(['stored', 'hit', 'hit']);
  });
});

onEachServer(/Apollo/, (start) => {
  async function twice(query, plugins) {
    const { post, runs } = await start({ ttl: '1h' }, newShop({ plugins }));
    const [first, second] = [await post({ query }), await post({ query })];
    return { first, second, runs };
  }

  test('the blanket no-store does not keep a result out, and reaches every client', async () => {
    const { first, second } = await twice('{ price(id: 1) }');
    expect([first, second].map((res) => [outcome(res), res.headers['cache-control']])).toEqual([
      ['stored', 'no-store'],
      ['hit', 'no-store'],
    ]);
  });

  test("@cacheControl's maxAge is the entry's lifetime", async () => {
    const { second } = await twice('{ offer }');
    const ttl = Number(/hit; ttl=(\d+)/.exec(second.headers['cache-status'])[1]);
    expect(second.headers['cache-control']).toBe('max-age=30, public');
    expect(ttl).toBeLessThanOrEqual(30);
  });

  test("a custom header selects a result, though a plugin reads it from Apollo's copy", async () => {
    const requestDidStart = async ({ request }) => ({
      async willSendResponse({ response }) {
        response.body.singleResult.data.viewer = request.http.headers.get('x-tenant') ?? 'none';
      },
    });
    const { ask } = await start({ ttl: '1h' }, newShop({ plugins: [{ requestDidStart }] }));
    const viewer = async (value) => {
      const [result, data] = await ask({ query: '{ viewer }' }, value && { 'X-Tenant': value });
      return `${result} ${data.viewer}`;
    };
    const found = [];
    for (const value of [undefined, 'a', 'b', 'a']) found.push(await viewer(value));
    expect(found).toEqual(['stored none', 'stored a', 'stored b', 'hit a']);
    expect(await viewer()).toMatch(/ none$/);
  });

  test('a result with scope: PRIVATE is not stored', async () => {
    const { second, runs } = await twice('{ basket }');
    expect(second.headers['cache-control']).toBe('max-age=30, private');
    expect(runs).toEqual(['basket', 'basket']);
  });

  test('with a defaultMaxAge, one PRIVATE field keeps a whole result out', async () => {
    const plugins = [ApolloServerPluginCacheControl({ defaultMaxAge: 3600 })];
    const { second, runs } = await twice('{ basket price(id: 1) }', plugins);
    expect(second.headers['cache-control']).toBe('max-age=30, private');
    expect(runs).toEqual(['basket', 'price', 'basket', 'price']);
  });

  // Apollo Server reduces the hints of such a query to its blanket no-store.
  test('a PRIVATE field beside one without a lifetime is kept apart by credentials', async () => {
    const shop = newShop();
    const { ask } = await start({ ttl: '1h' }, shop);
    const query = { query: '{ basket price(id: 1) }' };
    const outcomeFor = async (headers) => (await ask(query, headers))[0];
    expect(await outcomeFor({})).toBe('stored');
    expect(await outcomeFor({ Authorization: 'ann' })).toBe('authorization');
    expect(await outcomeFor({ Cookie: 'user=bob' })).toBe('cookie');
  });
});

onEachServer(/Nest/, (start) => {
  test('controllers beside the endpoint are cached and invalidated as without it', async () => {
    const { client } = await start();
    expect(await outcomes(client, '/cached')).toEqual(['stored', 'hit']);
    await client.request('post', '/cached').expect(201);
    expect(await outcomes(client, '/cached')).toEqual(['stored', 'hit']);

    const [first, second] = [await client.get('/plain'), await client.get('/plain')];
    expect([first.text, second.text]).toEqual(['3', '4']);
  });

  test('under a global prefix, the endpoint is cached if the prefix excludes it', async () => {
    const prepare = (app) => app.setGlobalPrefix('api', { exclude: ['graphql'] });
    const { ask } = await start({ ttl: '1h' }, newShop({ prepare }));
    expect(await ask(priceOf(1))).toEqual(['stored', { price: 24 }]);
    expect(await ask(priceOf(1))).toEqual(['hit', { price: 24 }]);
  });

  test("a hit has the CORS header for its own request's origin", async () => {
    const prepare = (app) => app.enableCors({ origin: true });
    const { post } = await start({ ttl: '1h' }, newShop({ prepare }));
    const found = [];
    for (const Origin of ['https://a.example', 'https://b.example', 'https://a.example']) {
      const res = await post(priceOf(1), { Origin });
      expect(res.headers['access-control-allow-origin']).toBe(Origin);
      found.push(outcome(res));
    }
    expect(found.at(-1)).toBe('hit');
  });

  test('a guard does not run on a hit, but what it has read selects the result', async () => {
    const canActivate = jest.fn(
      (context) => context.getArgs()[2].req.headers['x-role'] === 'staff',
    );
    const prepare = (app) => app.useGlobalGuards({ canActivate });
    const { ask, post } = await start({ ttl: '1h' }, newShop({ prepare }));
    const STAFF = { 'X-Role': 'staff' };

    expect(await ask(priceOf(1), STAFF)).toEqual(['stored', { price: 24 }]);
    expect(await ask(priceOf(1), STAFF)).toEqual(['hit', { price: 24 }]);
    expect(canActivate).toHaveBeenCalledTimes(1);
    expect((await post(priceOf(1))).body.errors[0].message).toBe('Forbidden resource');
  });
});

test("with graphql in a strategy, Fastify's other routes are cached beside Mercurius", async () => {
  const shop = newShop();
  const strategies = {
    graphql: { route: '/graphql', graphql: true },
    about: { route: '/about' },
  };
  const { cache, client } = await startFastify({ strategies }, async (app, cache) => {
    await app.register(cache.fastify());
    const context = (req, res) => ({ req, res });
    await app.register(mercurius, { schema: shop.typeDefs, resolvers: shop.resolvers, context });
    app.get('/about', async () => 'About');
  });
  const { ask } = Object.assign(shop, { cache }, graphqlClient(client));

  expect(await ask(priceOf(1))).toEqual(['stored', { price: 24 }]);
  expect(await ask(priceOf(1))).toEqual(['hit', { price: 24 }]);
  expect(await outcomes(client, '/about')).toEqual(['stored', 'hit']);
});

test('the lines in the recipe are those that these servers are mounted with', () => {
  const read = (file) => readFileSync(require.resolve(file), 'utf8');
  const [, section] = /^## GraphQL$(.*?)^## /ms.exec(read('../../../docs/recipes.md'));
  const lines = Array.from(section.matchAll(/`([^`]+\))` +\|$/gm), ([, line]) => line);

  expect(lines).toHaveLength(4);
  for (const line of lines) expect(read('./servers')).toContain(line);
});
