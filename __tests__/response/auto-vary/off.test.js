// With `autoVary: false`, nothing is observed or patched.
const v8 = require('node:v8');
const { onEachAdapter } = require('../../support/adapters');
const { node } = require('../../support/cli');
const { startFastify } = require('../../support/fastify');
const { outcomes } = require('../../support/http');

const CUSTOM = { 'X-App-Version': '1' };

/** Throws for a proxy. */
const serialize = ({ headers, rawHeaders }) => v8.serialize([headers, rawHeaders]);

onEachAdapter(({ site }) => {
  test.each([false, true])(
    'earlier middleware and the handler get plain headers, with shell: %s',
    async (shell) => {
      const handler = (req) => ({ body: String(serialize(req).length) });
      const { client } = await site({ ttl: 60, autoVary: false, shell }, handler, serialize);
      expect(await outcomes(client, '/', CUSTOM)).toEqual(['stored', 'hit']);
    },
  );
});

test.each([
  ['the plugin', { autoVary: false }, undefined, { autoVary: true }],
  ['a route', {}, { autoVary: false }, undefined],
])(
  "in Fastify, it can be off for %s while another route's hooks are observed",
  async (_where, policy, off, on) => {
    const { client } = await startFastify({}, async (app, cache) => {
      await app.register(cache.fastify(policy));
      app.get(
        '/off',
        { config: { cache: off }, onRequest: async ({ raw }) => void serialize(raw) },
        () => 'page',
      );
      const onRequest = async (request) => void (request.raw.tenant = request.headers['x-tenant']);
      app.get('/on', { config: { cache: on }, onRequest }, (request) => request.raw.tenant);
    });
    expect(await outcomes(client, '/off', CUSTOM)).toEqual(['stored', 'hit']);
    for (const tenant of ['a', 'b'])
      expect((await client.raw('/on', { 'X-Tenant': tenant })).text).toBe(tenant);
  },
);

test("in Fastify, a write's route does not have the hooks of a page observed", async () => {
  const { client } = await startFastify({}, async (app, cache) => {
    await app
      .addHook('onRequest', async ({ raw }) => void serialize(raw))
      .register(cache.fastify());
    app.get('/', { config: { cache: { autoVary: false } } }, () => 'page').put('/', () => 'saved');
  });
  expect(await outcomes(client, '/', CUSTOM)).toEqual(['stored', 'hit']);
});

test('in Fastify, the globals stay as they are', async () => {
  const program = `
    const globals = () => [structuredClone, MessagePort.prototype.postMessage, Headers.prototype.get];
    const before = globals();
    const app = require('fastify')().addHook('onRequest', async ({ headers }) => void { ...headers });
    (async () => {
      await app.register(require('tagstamp').createCache({ ttl: 60, autoVary: false }).fastify());
      const url = await app.get('/', () => 'page').listen({ host: '127.0.0.1', port: 0 });
      await fetch(url, { headers: { 'X-App-Version': '1' } });
      console.log(globals().every((it, index) => it === before[index]));
      process.exit();
    })();`;
  expect((await node(['-e', program])).out).toBe('true\n');
});
