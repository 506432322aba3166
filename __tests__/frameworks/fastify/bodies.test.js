const { Readable } = require('node:stream');
const { fastifySite } = require('../../support/fastify');
const { outcome, outcomes } = require('../../support/http');

const USER = { name: 'ann', password: 'secret' };
const NAME_ONLY = { type: 'object', properties: { name: { type: 'string' } } };
const byType = { content: { 'application/json': { schema: NAME_ONLY } } };
const shout = (payload) => `${JSON.stringify(payload)}!`;

/** A handler, the text that it gives, and the route's options. */
const BODIES = {
  text: [() => 'é', 'é'],
  'text that is JSON already': [(reply) => reply.type('application/json').send('{}'), '{}'],
  'a buffer': [() => Buffer.from('bytes'), 'bytes'],
  'a typed array': [() => new TextEncoder().encode('abcd').subarray(2), 'cd'],
  'a stream': [() => Readable.from(['a', 'b']), 'ab'],
  'a web stream': [() => new Blob(['web']).stream(), 'web'],
  'a Response': [() => new Response('made', { status: 203, headers: { 'X-Own': '1' } }), 'made'],
  nothing: [(reply) => reply.send(), ''],
  null: [() => null, 'null'],
  'a number': [() => 1, '1'],
  'an object': [() => USER, JSON.stringify(USER)],
  'an object with a schema': [
    () => USER,
    '{"name":"ann"}',
    { schema: { response: { 200: NAME_ONLY } } },
  ],
  'an object with a schema for its type': [
    () => USER,
    '{"name":"ann"}',
    { schema: { response: { '2xx': byType } } },
  ],
  "an object with the handler's serializer": [
    (reply) => reply.type('text/x').serializer(shout).send({}),
    '{}!',
  ],
  "text with the handler's serializer": [
    (reply) => reply.type('text/x').serializer(shout).send('a'),
    '"a"!',
  ],
  "an object with a hook's serializer": [
    () => ({}),
    '{}!',
    { preHandler: async (_request, reply) => void reply.type('text/x').serializer(shout) },
  ],
  'what can be serialised only once': [
    (reply) =>
      reply
        .type('text/x')
        .serializer((rows) => [...rows].join())
        .send([1, 2].values()),
    '1,2',
  ],
  'a hijacked reply': [(reply) => void reply.hijack().raw.end('raw'), 'raw'],
};

test.each(Object.keys(BODIES))('a hit is like the miss for %s, also to a hook', async (kind) => {
  const [handler, text, options] = BODIES[kind];
  const kinds = [];
  const { client } = await fastifySite({}, (app) => {
    app.addHook('onSend', async (_request, _reply, payload) => void kinds.push(typeof payload));
    app.get('/', { ...options }, async (_request, reply) => handler(reply));
  });
  const [miss, hit] = [await client.raw('/'), await client.raw('/')];
  const view = ({ status, text, headers }) => [
    status,
    text,
    headers['content-type'],
    headers['x-own'],
  ];
  expect([outcome(miss), outcome(hit), miss.text]).toEqual(['stored', 'hit', text]);
  expect(view(hit)).toEqual(view(miss));
  expect(kinds[1]).toBe(kinds[0]);
});

test('a payload whose bytes cannot be told is not stored', async () => {
  const { client } = await fastifySite({}, (app) => {
    app.get('/both', { schema: { response: { 200: byType } } }, async (_request, reply) =>
      reply.type('application/json').serializer(shout).send(USER),
    );
    const onSend = async (_request, _reply, payload) => Object.values(payload).join();
    app.get('/by-hook', { onSend }, async (_request, reply) => reply.type('text/csv').send(USER));
  });
  for (const path of ['/both', '/by-hook'])
    expect(await outcomes(client, path)).toEqual(['incomplete', 'incomplete']);
});

test('an async handler that sends and returns nothing is answered once', async () => {
  const { client } = await fastifySite({}, (app) =>
    app.get('/', async (_request, reply) => void reply.send({ a: 1 })),
  );
  expect([(await client.raw('/')).text, (await client.raw('/')).text]).toEqual([
    '{"a":1}',
    '{"a":1}',
  ]);
});

const FAILURES = {
  throws: () => Promise.reject(new Error('down')),
  'throws an object': () => Promise.reject({ message: 'down' }),
  'sends an error': (reply) => reply.type('text/html').send(new Error('down')),
  'times out': () => new Promise(() => {}),
  'gives what cannot be serialised': () => ({ n: 1n }),
};

describe.each(Object.keys(FAILURES))('a handler that %s', (kind) => {
  const options = kind === 'times out' ? { handlerTimeout: 200 } : {};
  const AGED = { 'Cache-Control': 'max-age=60, stale-if-error=600', Age: '100' };

  test.each(['default', 'own'])(
    'gets the stale page in place of the %s error page',
    async (page) => {
      let runs = 0;
      const onError = jest.fn(async () => {});
      const { client } = await fastifySite({}, (app) => {
        app
          .addHook('onError', onError)
          .addHook('onSend', async (_request, _reply, payload) => `${payload}.`);
        if (page === 'own')
          app.setErrorHandler((_error, _request, reply) => reply.code(503).send({}));
        app.get('/', options, async (_request, reply) =>
          ++runs > 1 ? FAILURES[kind](reply) : reply.headers(AGED).send({ a: 1 }),
        );
      });
      await client.raw('/');
      const { status, text, headers } = await client.raw('/');
      expect([status, text, headers['content-type']]).toEqual([
        200,
        '{"a":1}.',
        'application/json; charset=utf-8',
      ]);
      expect(onError).toHaveBeenCalledTimes(1);
    },
  );

  test("has no error handler's page stored, though its status is 200", async () => {
    const { client } = await fastifySite({}, (app) => {
      app.setErrorHandler((_error, _request, reply) => reply.code(200).send({ sorry: true }));
      app.get('/', options, async (_request, reply) => FAILURES[kind](reply));
    });
    await client.raw('/');
    const res = await client.raw('/');
    expect([res.text, outcome(res)]).toEqual(['{"sorry":true}', 'incomplete']);
  });
});

test('text that a handler throws is not taken for its page', async () => {
  const { client } = await fastifySite({}, (app) => {
    app.setErrorHandler((_error, _request, reply) => reply.code(200).send('sorry'));
    app.get('/', () => Promise.reject('down'));
  });
  expect(await outcomes(client, '/')).toEqual(['skip', 'skip']);
});

test.each([
  ['an object', USER, undefined],
  ['text', 'a', undefined],
  ['nothing', undefined, 'application/json'],
])('a 204 that is given %s has the same type on a hit', async (_name, payload, type) => {
  const { client } = await fastifySite({}, (app) =>
    app.get('/', (_request, reply) => void reply.code(204).type('application/json').send(payload)),
  );
  const both = [await client.raw('/'), await client.raw('/')];
  expect(both.map((res) => [outcome(res), res.headers['content-type']])).toEqual([
    ['stored', type],
    ['hit', type],
  ]);
});

test("a hit gets no type where a hook's serializer has given none", async () => {
  const { client } = await fastifySite({}, (app) => {
    const preHandler = async (_request, reply) => void reply.serializer(JSON.stringify);
    app.get('/', { preHandler, onSend: async () => {} }, async () => USER);
  });
  const both = [await client.raw('/'), await client.raw('/')];
  expect(both.map((res) => [outcome(res), res.headers['content-type']])).toEqual([
    ['stored', undefined],
    ['hit', undefined],
  ]);
});
