// GraphQL Yoga. Queries are cached, by POST and by GET, and mutations invalidate them by tag.
const express = require('express');
const { createSchema, createYoga } = require('graphql-yoga');
const { createCache } = require('tagstamp');

const typeDefs = `
  type Query { price(id: ID!): Int }
  type Mutation { setPrice(id: ID!, price: Int!): Int }`;

/** `prices` has `get(id)` and `set(id, price)`. */
exports.createApp = function createApp({ prices }) {
  const cache = createCache({ ttl: '1h' });

  const resolvers = {
    Query: {
      price(_parent, { id }, { res }) {
        cache.tag(res, `product:${id}`);
        return prices.get(id);
      },
    },
    Mutation: {
      async setPrice(_parent, { id, price }) {
        await prices.set(id, price);
        await cache.invalidate(`product:${id}`);
        return price;
      },
    },
  };

  const yoga = createYoga({ schema: createSchema({ typeDefs, resolvers }) });
  const app = express();
  app.use('/graphql', cache.express({ graphql: true }), yoga);
  return { app, cache };
};
