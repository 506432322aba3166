// GraphQL Yoga. Queries by GET are cached, and mutations invalidate them by tag.
const express = require('express');
const { createSchema, createYoga } = require('graphql-yoga');
const { createCache } = require('tagstamp');

const typeDefs = `
  type Query { price(id: ID!): Int }
  type Mutation { setPrice(id: ID!, price: Int!): Int }`;

/** `prices` has `get(id)` and `set(id, price)`. */
exports.createApp = function createApp({ prices }) {
  const cache = createCache({
    ttl: '1h',
    invalidates: false,
    storeIf: ({ headers, body }) =>
      /^application\/.*json/.test(headers['content-type']) && !JSON.parse(body).errors,
  });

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
  const app = express().use('/graphql', cache.express(), yoga);
  return { app, cache };
};
