// A hit on a route without `onSend` hooks is sent directly. One on any other route must not be.
const fastify = require('fastify');
const { createCache } = require('tagstamp');
const { listen, outcome } = require('../../support/http');
const { closedAfterTest } = require('../../support/matrix');

const page = async () => ({ name: 'é' });
const shout = async (_request, _reply, payload) => payload.toUpperCase();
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
    'in a context beside a plain route',
    async (app) => {
      await app.register(plugin());
      app.get('/plain', page);
      app.register(async (inner) => void inner.addHook('onSend', shout).get('/page', page));
    },
  ],
])('an onSend hook that is added %s runs on a hit', async (_place, build) => {
  const app = fastify();
  await build(app);
  expect(await missAndHit(app)).toEqual(['{"NAME":"É"}', '{"NAME":"É"}']);
});

test("so does a hook's wrapper around reply.send", async () => {
  const app = await fastify().register(plugin());
  let calls = 0;
  function preHandler(_request, reply, done) {
    const { send } = reply;
    const counted = (payload) => (calls++, send.call(reply, payload));
    reply.send = counted;
    done();
  }
  await missAndHit(app.get('/page', { preHandler }, page));
  expect(calls).toBe(2);
});

describe('without such hooks', () => {
  /** How often Fastify's own `send` has run by the end of a miss and a hit. */
  async function sendsIn(app) {
    const spies = [];
    await app.register(plugin());
    app.addHook('onRequest', async (_request, reply) => {
      spies[0] ??= jest.spyOn(Object.getPrototypeOf(reply), 'send');
    });
    expect(await missAndHit(app.get('/page', page))).toEqual(['{"name":"é"}', '{"name":"é"}']);
    const { length } = spies[0].mock.calls;
    spies[0].mockRestore();
    return length;
  }

  test('a hit does not go through send', async () => {
    expect(await sendsIn(fastify())).toBe(1);
  });

  test.each([
    ['has another format', () => 'routes'],
    ['throws', () => JSON.stringify(1n)],
  ])('it does if printRoutes %s', async (_what, printRoutes) => {
    expect(await sendsIn(Object.assign(fastify(), { printRoutes }))).toBe(2);
  });
});
