// GraphQL Yoga, whose resolvers have their data in memory.
import { useResponseCache } from '@graphql-yoga/plugin-response-cache';
import { createSchema, createYoga } from 'graphql-yoga';
import { CATEGORY, TYPE_DEFS } from './catalog.js';

/** `onRun` is called for each query that is executed. */
export function yogaWith(onRun, { hasResponseCache } = {}) {
  const resolvers = {
    Query: { category: () => (onRun(), CATEGORY) },
    Category: { products: ({ products }, { first }) => products.slice(0, first) },
  };
  return createYoga({
    schema: createSchema({ typeDefs: TYPE_DEFS, resolvers }),
    plugins: hasResponseCache ? [useResponseCache({ session: () => null, ttl: 3_600_000 })] : [],
  });
}
