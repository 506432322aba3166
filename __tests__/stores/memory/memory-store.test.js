const { createCache, memoryStore } = require('tagstamp');
const { keyOf, put, textAt } = require('../../support/entries');
const { outcomes, serve } = require('../../support/http');

async function keysHeld(store, names) {
  const held = [];
  for (const name of names) if (await textAt(store, keyOf(name))) held.push(name);
  return held;
}

test('past maxBytes, the entry that was used longest ago goes', async () => {
  const store = memoryStore({ maxBytes: 35_000 });
  const body = Buffer.alloc(10_000);
  for (const name of 'abc') await put(store, keyOf(name), { body });
  await textAt(store, keyOf('a'));
  await put(store, keyOf('d'), { body });
  expect(await keysHeld(store, 'abcd')).toEqual(['a', 'c', 'd']);
});

const LONG = 'x'.repeat(10_000);

test.each([
  ['keys', LONG, {}],
  ['headers', '', { headers: [['add', 'Link', [LONG]]] }],
  ['tags', '', { tags: [LONG] }],
])('%s count towards maxBytes', async (_what, padding, fields) => {
  const store = memoryStore({ maxBytes: 35_000 });
  const names = [...'abcdef'].map((name) => name + padding);
  for (const name of names) await put(store, keyOf(name), fields);
  expect(await keysHeld(store, names)).toHaveLength(3);
});

test('a body that is larger than the store is served, and evicts nothing', async () => {
  const middleware = createCache({ ttl: 60, store: memoryStore({ maxBytes: 5000 }) }).express();
  const client = await serve((req, res) =>
    middleware(req, res, () => res.end(req.url === '/large' ? LONG : 'small')),
  );
  await client.get('/small');
  expect(await outcomes(client, '/large')).toEqual(['too-large', 'too-large']);
  expect(await outcomes(client, '/small')).toEqual(['hit', 'hit']);
});

test('an entry whose headers make it too large is refused, with the remedy', async () => {
  const store = memoryStore({ maxBytes: 5000 });
  const saving = put(store, keyOf('a'), { headers: [['add', 'Link', [LONG]]] });
  await expect(saving).rejects.toThrow('Raise maxBytes');
});

test('a rising floor retires idle entries alone', async () => {
  const store = memoryStore({ maxTags: 2 });
  for (const name of ['busy', 'idle']) await put(store, keyOf(name));
  for (const tag of 'abcdef') {
    store.invalidate([tag]);
    await textAt(store, keyOf('busy'));
  }
  expect(await keysHeld(store, ['busy', 'idle'])).toEqual(['busy']);
});
