const fastify = require('fastify');
const { createCache } = require('tagstamp');
const { listen, outcome } = require('../../support/http');
const { afterTest } = require('../../support/jest/cleanup');
const { closedAfterTest } = require('../../support/matrix');

const page = async () => ({ name: 'é' });
const shout = async (_request, _reply, payload) => payload.toUpperCase();
const SHOUTED = ['{"NAME":"É"}', '{"NAME":"É"}'];
const plugin = () => closedAfterTest(createCache({ ttl: 60 })).fastify();

async function missAndHit(app, path = '/page') {
  await app.ready();
  const client = await listen(app.server);
  const both = [await client.raw(path), await client.raw(path)];
  expect(both.map(outcome)).toEqual(['stored', 'hit']);
  return both.map(({ text }) => text);
}

test.each([
  [
    'before the plugin',
    async (app) => (await app.addHook('onSend', shout).register(plugin())).get('/page', page),
  ],
  [
    'after the route',
    async (app) => (await app.register(plugin())).get('/page', page).addHook('onSend', shout),
  ],
  [
    'on the route',
    async (app) => (await app.register(plugin())).get('/page', { onSend: shout }, page),
  ],
  [
    "by another plugin's onRoute",
    async (app) => {
      await app.register(plugin());
      app.addHook('onRoute', (route) => (route.onSend = [route.onSend ?? [], shout].flat()));
      app.get('/page', page);
    },
  ],
  [
    'in an inner context',
    async (app) => {
      await app.register(plugin());
      app.register(async (inner) => void inner.addHook('onSend', shout).get('/page', page));
    },
  ],
])('an onSend hook that is added %s runs on a hit', async (_place, build) => {
  const app = fastify();
  await build(app);
  expect(await missAndHit(app)).toEqual(SHOUTED);
});

test.each([
  ['the reply', (reply) => reply],
  ["its context's prototype", (reply) => Object.getPrototypeOf(reply)],
  ["Fastify's own prototype", () => require('fastify/lib/reply').prototype],
])('so does a wrapper around send on %s', async (_place, ownerOf) => {
  const app = await fastify().register(plugin());
  const spies = new Set();
  afterTest(() => spies.forEach((spy) => spy.mockRestore()));
  const preHandler = async (_request, reply) => void spies.add(jest.spyOn(ownerOf(reply), 'send'));
  await missAndHit(app.get('/page', { preHandler }, page));
  expect([...spies].flatMap((spy) => spy.mock.calls)).toHaveLength(2);
});
