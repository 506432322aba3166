// Each server, with the cache mounted as docs/recipes.md says. All take batches and automatic persisted queries.
// Mercurius loads this ES module, which Jest's sandbox cannot.
jest.doMock('content-disposition', () =>
  globalThis.requireOutsideSandbox(require.resolve('content-disposition')),
);

require('reflect-metadata');
const { ApolloServer } = require('@apollo/server');
const { expressMiddleware } = require('@as-integrations/express5');
const { default: fastifyApollo } = require('@as-integrations/fastify');
const { useAPQ } = require('@graphql-yoga/plugin-apq');
const { ApolloDriver } = require('@nestjs/apollo');
const { Get, Module, Post } = require('@nestjs/common');
const { NestFactory } = require('@nestjs/core');
const nestGraphql = require('@nestjs/graphql');
const { MercuriusDriver } = require('@nestjs/mercurius');
const { ExpressAdapter } = require('@nestjs/platform-express');
const { FastifyAdapter } = require('@nestjs/platform-fastify');
const express = require('express');
const { createSchema, createYoga } = require('graphql-yoga');
const mercurius = require('mercurius');
const { createCache } = require('tagstamp');
const { Cached, InjectCache, TagstampModule } = require('tagstamp/nest');
const { startFastify } = require('../../support/fastify');
const { listen, serve } = require('../../support/http');
const { afterTest } = require('../../support/jest/cleanup');
const { closedAfterTest } = require('../../support/matrix');
const { controller } = require('../../support/nest');
const { graphqlClient, newShop } = require('./shop');

const APOLLO = { allowBatchedHttpRequests: true, includeStacktraceInErrorResponses: false };

const mercuriusOptions = () => ({
  allowBatchedQueries: true,
  persistedQueryProvider: mercurius.persistedQueryDefaults.automatic(),
});

async function startApollo({ typeDefs, resolvers, plugins }) {
  const apollo = new ApolloServer({ typeDefs, resolvers, plugins, ...APOLLO });
  await apollo.start();
  afterTest(() => apollo.stop());
  return apollo;
}

/** The context of a shop's resolvers: the framework's request and response, and what the shop adds. */
const contextFor = (shop) => async (req, res) => ({ req, res, ...shop.context?.() });

async function apolloOnExpress(shop, options) {
  const [app, cache] = [express(), closedAfterTest(createCache(options))];
  const context = ({ req, res }) => contextFor(shop)(req, res);
  const apollo = expressMiddleware(await startApollo(shop), { context });
  app.use('/graphql', cache.express({ graphql: true }), express.json(), apollo);
  return { cache, client: await serve(app) };
}

function apolloOnFastify(shop, options) {
  return startFastify(options, async (app, cache) => {
    await app.register(cache.fastify({ graphql: true }));
    await app.register(fastifyApollo(await startApollo(shop)), { context: contextFor(shop) });
  });
}

async function yogaOnExpress(shop, options) {
  const [app, cache] = [express(), closedAfterTest(createCache(options))];
  const { typeDefs, resolvers, context } = shop;
  const schema = createSchema({ typeDefs, resolvers });
  const yoga = createYoga({ schema, context, batching: true, plugins: [useAPQ()], logging: false });
  app.use('/graphql', cache.express({ graphql: true }), yoga);
  return { cache, client: await serve(app) };
}

function mercuriusOnFastify(shop, options) {
  const { typeDefs: schema, resolvers } = shop;
  return startFastify(options, async (app, cache) => {
    await app.register(cache.fastify({ graphql: true }));
    const context = contextFor(shop);
    await app.register(mercurius, { schema, resolvers, context, ...mercuriusOptions() });
  });
}

/** A provider with a decorated method for each of the shop's resolvers. */
function nestResolver({ resolvers }) {
  const { Args, Context, Parent, ResolveField, Resolver } = nestGraphql;
  return Object.entries(resolvers).map(([type, fields]) => {
    class Fields {}
    const isRoot = ['Query', 'Mutation'].includes(type);
    for (const [name, value] of Object.entries(fields)) {
      [Parent(), Args(), Context()].forEach((it, index) => it(Fields.prototype, name, index));
      const decorator = (isRoot ? nestGraphql[type] : ResolveField)(name);
      const descriptor = Reflect.decorate([decorator], Fields.prototype, name, { value });
      Object.defineProperty(Fields.prototype, name, descriptor);
    }
    return Reflect.decorate([Resolver(type)], Fields);
  });
}

/** Beside the endpoint, `/cached` has `@Cached()` and `/plain` has not. */
function nestController() {
  let runs = 0;
  return controller([], {
    cached: [Get('cached'), Cached(), () => ++runs],
    write: [Post('cached'), () => 'Written'],
    plain: [Get('plain'), () => ++runs],
  });
}

class AppModule {
  configure(consumer) {
    consumer.apply(this.cache.express({ graphql: true })).forRoutes('graphql');
  }
}

const inNest = (Platform, driver) =>
  async function nest(shop, options) {
    const isExpress = Platform === ExpressAdapter;
    const graphql = nestGraphql.GraphQLModule.forRoot({
      driver,
      typeDefs: shop.typeDefs,
      context: isExpress ? ({ req, res }) => contextFor(shop)(req, res) : contextFor(shop),
      ...(driver === ApolloDriver
        ? { ...APOLLO, plugins: shop.plugins, playground: false }
        : mercuriusOptions()),
    });
    class Root extends AppModule {}
    InjectCache()(Root.prototype, 'cache');
    Module({
      imports: [TagstampModule.forRoot(options), graphql],
      providers: nestResolver(shop),
      controllers: [nestController()],
    })(Root);
    const app = await NestFactory.create(Root, new Platform(), {
      logger: false,
      abortOnError: false,
    });
    await shop.prepare?.(app);
    await app.init();
    await app.getHttpAdapter().getInstance().ready?.();
    afterTest(() => app.close());
    return { cache: app.get(Root).cache, client: await listen(app.getHttpServer()) };
  };

const SERVERS = Object.entries({
  'Apollo Server on Express': apolloOnExpress,
  'Apollo Server on Fastify': apolloOnFastify,
  'Yoga on Express': yogaOnExpress,
  Mercurius: mercuriusOnFastify,
  'Nest with Apollo on Express': inNest(ExpressAdapter, ApolloDriver),
  'Nest with Apollo on Fastify': inNest(FastifyAdapter, ApolloDriver),
  'Nest with Mercurius': inNest(FastifyAdapter, MercuriusDriver),
});

/** Defines tests for each server whose name matches. `start` serves a shop, with the cache's options. */
function onEachServer(pattern, define) {
  describe.each(SERVERS.filter(([name]) => pattern.test(name)))('%s', (_name, server) => {
    define(async function start(options = { ttl: '1h' }, shop = newShop()) {
      const { cache, client } = await server(shop, options);
      return Object.assign(shop, { cache, client }, graphqlClient(client));
    });
  });
}

// eslint-disable-next-line jest/no-export -- it has no test of its own
module.exports = { mercurius, onEachServer };
