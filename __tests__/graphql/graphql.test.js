// Which requests and results are cached. `servers/` has the same with real servers and clients.
const { createHash } = require('node:crypto');
const { gzipSync } = require('node:zlib');
const express = require('express');
const { createCache } = require('tagstamp');
const { outcomesOf, post } = require('../support/bodies');
const { outcome, outcomes, serve } = require('../support/http');
const { closedAfterTest, onRedis } = require('../support/matrix');
const { ownOptions } = require('../support/redis/hooks');
const { record, until } = require('../support/sync');

const QUERY = '{ posts }';
const BOTH = 'query Read { posts } mutation Write { add }';

const sha256 = (text) => createHash('sha256').update(text).digest('hex');
const persisted = (text) => ({ persistedQuery: { version: 1, sha256Hash: sha256(text) } });
const urlOf = (fields) => `/search?${new URLSearchParams(fields)}`;

async function site(options, { before = [], answer = (res) => res.json({ data: {} }) } = {}) {
  const cache = closedAfterTest(createCache({ ttl: 60, graphql: true, ...options }));
  const app = express().use([...before, cache.express(), (_req, res) => answer(res)]);
  return { cache, client: await serve(app) };
}

const PARSERS = [express.json(), express.text({ type: 'application/graphql' })];

describe.each([
  ['unparsed', []],
  ['parsed', PARSERS],
])('in a body that is %s', (_name, before) => {
  async function twice(body, headers, path) {
    const { client } = await site({}, { before });
    return outcomesOf(client, [body, body], headers, { path });
  }

  test.each([
    ['a query', { query: QUERY }],
    ['a query that is selected by name', { query: BOTH, operationName: 'Read' }],
    ['a query with null members', { query: QUERY, operationName: null, variables: null, id: null }],
    ['a query that speaks of mutations', { query: '# mutation\n{ a(b: "mutation { c }") }' }],
    ['a query after a fragment', { query: 'fragment F on Query { a } query { ...F }' }],
    ['a bare document', QUERY, { 'Content-Type': 'application/graphql' }],
    [
      'a name that the URL repeats',
      { query: BOTH, operationName: 'Read' },
      {},
      urlOf({ operationName: 'Read', lang: 'de' }),
    ],
  ])('%s is cached', async (_name, ...request) => {
    expect(await twice(...request)).toEqual(['stored', 'hit']);
  });

  test.each([
    ['a mutation', { query: 'mutation { add }' }],
    ['a mutation after a comment and commas', { query: '\ufeff# query\n,,mutation{add}' }],
    ['a mutation that is named query', { query: 'mutation query { add }' }],
    ['a mutation in JSON escapes', '{"query":"\\u006dutation { add }"}'],
    ['a mutation in a repeated member', '{"query":"{ a }","query":"mutation { add }"}'],
    ['a mutation that is selected by name', { query: BOTH, operationName: 'Write' }],
    ['a bare mutation', 'mutation { add }', { 'Content-Type': 'application/graphql' }],
    ['two operations without a choice', { query: BOTH }],
    ['two operations of one name', { query: 'query A { a } mutation A { b }', operationName: 'A' }],
    ['a name that no operation has', { query: QUERY, operationName: 'Other' }],
    ['a name that is a list', { query: BOTH, operationName: ['Read'] }],
    [
      'another name in the URL',
      { query: BOTH, operationName: 'Read' },
      {},
      urlOf({ operationName: 'Write' }),
    ],
    ['another document in the URL', { query: QUERY }, {}, urlOf({ query: 'mutation { add }' })],
    ['an id in the URL', { query: QUERY }, {}, urlOf({ documentId: 'add' })],
    ['an id beside the query', { query: QUERY, documentId: 'add' }],
    ['a subscription', { query: 'subscription { added }' }],
    ['a batch', [{ query: QUERY }]],
    ['@defer', { query: '{ ...F } fragment F on Query { ... @defer { a } }' }],
    ['@stream', { query: '{ a @stream }' }],
    ['a syntax error', { query: '{ posts' }],
    ['a document too deep to parse', { query: '{a'.repeat(20_000) + '}'.repeat(20_000) }],
    ['an upload', '--b--', { 'Content-Type': 'multipart/form-data; boundary=b' }],
  ])('%s reaches the server', async (_name, ...request) => {
    expect(await twice(...request)).toEqual(['graphql-operation', 'graphql-operation']);
  });
});

test.each([
  ['compressed', gzipSync(JSON.stringify({ query: QUERY })), { 'Content-Encoding': 'gzip' }],
  ['in another charset', { query: QUERY }, { 'Content-Type': 'application/json; charset=utf-7' }],
  ['malformed', '{"query":', {}],
])('a body that is %s is left to the server', async (_name, body, headers) => {
  const { client } = await site();
  expect(await outcomesOf(client, [body], headers)).toEqual(['graphql-operation']);
});

test.each([
  [urlOf({ query: QUERY, variables: '{}' }), 'hit'],
  [urlOf({ query: 'mutation { add }' }), 'graphql-operation'],
  [`${urlOf({ query: QUERY })}&query=mutation{add}`, 'graphql-operation'],
  [`${urlOf({ query: BOTH })}&operationName=Read&operationName[]=Write`, 'graphql-operation'],
  [urlOf({ query: QUERY, extensions: '{' }), 'graphql-operation'],
  ['/search', 'graphql-operation'],
])('GET %s gives %s', async (url, second) => {
  expect((await outcomes((await site()).client, url))[1]).toBe(second);
});

test("a mutation invalidates the policy's tags, and not the endpoint", async () => {
  const outer = closedAfterTest(createCache());
  const app = express().use(outer.express({ invalidates: ['outer'] }));
  app.use(outer.express({ ttl: 60, graphql: true, invalidates: ['inner'] }));
  const client = await serve(app.use((_req, res) => res.json({ data: {} })));
  const invalidations = record(outer, 'invalidate');
  const bodies = [QUERY, 'mutation { add }', QUERY].map((query) => ({ query }));
  expect(await outcomesOf(client, bodies)).toEqual(['stored', 'graphql-operation', 'hit']);
  expect(invalidations.map(({ tags }) => tags)).toEqual([['outer', 'inner']]);
});

test('an inner middleware with methods does not take a mutation for a read', async () => {
  const cache = closedAfterTest(createCache({ ttl: 60, methods: ['POST'] }));
  const app = express().use(cache.express({ graphql: true }), cache.express());
  const client = await serve(app.use((_req, res) => res.json({ data: {} })));
  const bodies = ['mutation { add }', 'mutation { add }', QUERY, QUERY].map((query) => ({ query }));
  expect(await outcomesOf(client, bodies)).toEqual([
    ...['graphql-operation', 'graphql-operation'],
    ...['stored', 'hit'],
  ]);
});

test.each([
  ['{"data":{"a":1},"errors":[]}', 'hit'],
  ['{"data":{"errors":[1]}}', 'hit'],
  ['{"data":{"a":null},"errors":[{"message":"no"}]}', 'graphql-errors'],
  ['{"errors":[{"message":"no"}]}', 'graphql-errors'],
  ['{"data":null}', 'graphql-errors'],
  ['{"data":{},"hasNext":true}', 'graphql-errors'],
  ['<!doctype html>', 'graphql-errors'],
])('the result %s gives %s, compressed or not', async (text, second) => {
  const answers = [
    (res) => res.send(text),
    (res) => res.set('Content-Encoding', 'gzip').send(gzipSync(text)),
  ];
  for (const answer of answers) {
    const { client } = await site({}, { answer });
    expect((await outcomesOf(client, [{ query: QUERY }, { query: QUERY }]))[1]).toBe(second);
  }
});

describe('Cache-Control', () => {
  const saying = (value) => (res) => res.set('Cache-Control', value).json({ data: {} });

  test.each([
    ['no-store', 'no-store'],
    ['no-store, max-age=0', 'no-store'],
    ['max-age=60, private', 'private'],
    ['max-age=0', 'expired'],
  ])('%s gives %s, and reaches the client', async (value, second) => {
    const { client } = await site({}, { answer: saying(value) });
    await post(client, { query: QUERY });
    const res = await post(client, { query: QUERY });
    expect([outcome(res), res.headers['cache-control']]).toEqual([second, value]);
  });

  const likeApollo = (res) =>
    res.set('Cache-Control', 'no-store').type('json').send('{"data":{}}\n');

  test.each([
    [undefined, 'stored'],
    ['no-store', 'no-store'],
    ['private', 'no-store'],
    ['max-age=1', 'no-store'],
  ])("Apollo's no-store in place of earlier middleware's %s gives %s", async (value, found) => {
    const before = value ? [(_req, res, next) => next(void res.set('Cache-Control', value))] : [];
    const { client } = await site({}, { before, answer: likeApollo });
    expect(await outcomesOf(client, [{ query: QUERY }])).toEqual([found]);
  });

  test('no-store is obeyed under methods alone', async () => {
    const options = { graphql: false, methods: ['POST'] };
    const { client } = await site(options, { answer: likeApollo });
    expect(await outcomesOf(client, [{ query: QUERY }])).toEqual(['no-store']);
  });
});

describe('a persisted query', () => {
  const byHash = (text) => ({ extensions: persisted(text) });
  const withText = (query) => ({ query, ...byHash(query) });

  test('is cached once it has come with its text, which always reaches the server', async () => {
    const { client } = await site();
    const [hash, text] = [byHash(QUERY), withText(QUERY)];
    expect(await outcomesOf(client, [hash, text, text, hash, hash])).toEqual([
      ...['persisted-query', 'persisted-query', 'persisted-query'],
      ...['stored', 'hit'],
    ]);
    const url = urlOf({ extensions: JSON.stringify(hash.extensions) });
    expect(await outcomes(client, url)).toEqual(['stored', 'hit']);
  });

  test("cannot give a mutation's hash the text of a query", async () => {
    const { client } = await site();
    const hash = byHash('mutation { add }');
    const found = await outcomesOf(client, [{ query: QUERY, ...hash }, hash, hash]);
    expect(found).toEqual(['persisted-query', 'persisted-query', 'persisted-query']);
  });

  test('that is a mutation reaches the server', async () => {
    const { client } = await site();
    const bodies = [withText, byHash, byHash].map((make) => make('mutation { add }'));
    expect(new Set(await outcomesOf(client, bodies))).toEqual(new Set(['graphql-operation']));
  });

  test('stays known after documents with thousands of operations', async () => {
    const { client } = await site();
    const huge = ['{a}', '{b}', '{c}'].map((it) => ({ query: it.repeat(21_000) }));
    await outcomesOf(client, [withText(QUERY), ...huge]);
    expect(await outcomesOf(client, [byHash(QUERY), byHash(QUERY)])).toEqual(['stored', 'hit']);
  });

  onRedis(({ makeStore }) => {
    test('with thousands of operations is not written to the store', async () => {
      const store = makeStore(ownOptions());
      const save = jest.spyOn(store, 'save');
      const { client } = await site({ store });
      const huge = { ...withText(`query A{a}${'{a}'.repeat(20_000)}`), operationName: 'A' };
      await outcomesOf(client, [huge, withText(QUERY)]);
      expect(save).toHaveBeenCalledTimes(1);
    });

    test('becomes known to a process that never sees its text, even after clear()', async () => {
      const shared = ownOptions();
      const [one, other] = [
        await site({ store: makeStore(shared) }),
        await site({ store: makeStore(shared) }),
      ];
      await outcomesOf(one.client, [withText(QUERY), byHash(QUERY)]);
      await one.cache.clear();
      const isHit = async () => outcome(await post(other.client, byHash(QUERY))) === 'hit';
      expect(await until(isHit, 10_000)).toBe(true);
    });
  });
});
