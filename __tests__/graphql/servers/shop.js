// The schema that every server gets, and a client for it.
const { GraphQLError } = require('graphql');
const { outcome } = require('../../support/http');

const typeDefs = `
  enum CacheControlScope { PUBLIC PRIVATE }
  directive @cacheControl(maxAge: Int, scope: CacheControlScope) on FIELD_DEFINITION

  type Query {
    price(id: ID!): Int
    viewer: String
    tenant: String
    quote(control: String!): Int
    offer: String @cacheControl(maxAge: 30)
    basket: String @cacheControl(maxAge: 30, scope: PRIVATE)
  }
  type Mutation { raise(id: ID!): Int }`;

/** `runs` lists the resolvers that have run. `settings` may have Apollo's `plugins`, and for Nest `prepare(app)`. */
function newShop(settings) {
  const prices = new Map(Object.entries({ 1: 24, 2: 50 }));
  const shop = { prices, runs: [], typeDefs, ...settings };
  const counted = (fields) =>
    Object.fromEntries(
      Object.entries(fields).map(([name, resolve]) => [
        name,
        (_parent, args, context) => (shop.runs.push(name), resolve(args, context)),
      ]),
    );

  shop.resolvers = {
    Query: counted({
      price({ id }, { res }) {
        shop.cache.tag(res, `product:${id}`);
        if (!prices.has(id)) throw new GraphQLError('No such product.');
        return prices.get(id);
      },
      viewer: (_args, { req }) => req.headers.authorization ?? 'nobody',
      // Yoga's resolvers have a Fetch request.
      tenant: (_args, { req, request }) =>
        request?.headers.get('x-tenant') ?? req.headers['x-tenant'],
      quote({ control }, { res }) {
        (res.raw ?? res).setHeader('Cache-Control', control);
        return 7;
      },
      offer: () => 'Two for one',
      basket: () => 'Empty',
    }),
    Mutation: counted({
      async raise({ id }) {
        prices.set(id, prices.get(id) + 1);
        await shop.cache.invalidate(`product:${id}`);
        return prices.get(id);
      },
    }),
  };
  return shop;
}

/** `post` and `get` resolve with the response, and `ask` with its outcome and its data. */
function graphqlClient(client) {
  const post = (params, headers) => client.request('post', '/graphql', headers).send(params);
  function get({ variables, ...params }, headers) {
    const search = new URLSearchParams(params);
    if (variables) search.set('variables', JSON.stringify(variables));
    // Apollo Server refuses a GET that a form could have sent.
    return client.get(`/graphql?${search}`, { 'Apollo-Require-Preflight': 'true', ...headers });
  }
  async function ask(params, headers, send = post) {
    const res = await send(params, headers);
    return [outcome(res), res.body.data];
  }
  return { ask, get, post, url: `http://127.0.0.1:${client.port}/graphql` };
}

module.exports = { graphqlClient, newShop };
