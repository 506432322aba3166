const express = require('express');
const { createCache, memoryStore } = require('tagstamp');
const { counting, onEachAdapter } = require('../../support/adapters');
const { outcome, serve } = require('../../support/http');
const { closedAfterTest } = require('../../support/matrix');
const { record } = require('../../support/sync');

const small = (options) => memoryStore({ maxBytes: 30_000, ...options });

async function crawl(client, prefix = '/crawled') {
  for (let page = 0; page < 40; page++) await client.raw(`${prefix}/${page}`);
}

async function inTurn(client, path, count, headers) {
  const found = [];
  while (found.length < count) found.push(outcome(await client.raw(path, headers)));
  return found;
}

onEachAdapter(({ site }) => {
  test('a full store takes a page at its second miss, and keeps it from a crawler', async () => {
    const { cache, client } = await site({ ttl: 60, store: small() }, counting());
    await crawl(client);
    const misses = record(cache, 'miss');
    expect(await inTurn(client, '/', 3)).toEqual(['not-admitted', 'stored', 'hit']);
    expect(misses.map(({ reason }) => reason)).toEqual(['not-admitted', undefined]);
    await crawl(client, '/more');
    expect(await inTurn(client, '/', 1)).toEqual(['hit']);
  });
});

describe('once the store is full', () => {
  async function full({ admission, ...options }, mount = () => {}) {
    const cache = closedAfterTest(
      createCache({ ttl: 60, store: small({ admission }), ...options }),
    );
    const app = express().use(cache.express());
    mount(app, cache);
    const client = await serve(app.use((req, res) => res.send(req.get('X-Auth-Token') ?? 'page')));
    await crawl(client);
    return { cache, client };
  }

  test('admission: false is plain LRU', async () => {
    const { client } = await full({ admission: false });
    expect(await inTurn(client, '/crawled/0', 2)).toEqual(['stored', 'hit']);
  });

  test('a page that was invalidated is stored again at once', async () => {
    const { cache, client } = await full({ autoVary: false });
    await cache.invalidate('path:/crawled/9');
    expect(await inTurn(client, '/crawled/9', 2)).toEqual(['stored', 'hit']);
  });

  test('so is a refresh', async () => {
    const { client } = await full({ refresh: (req) => req.path === '/new' });
    expect(await inTurn(client, '/new', 1)).toEqual(['stored']);
  });

  test('a personal request is still a bypass', async () => {
    const { client } = await full({});
    expect(await inTurn(client, '/', 1, { Cookie: 'id=1' })).toEqual(['cookie']);
  });

  test('cacheControl still becomes private if the handler reads a credential', async () => {
    const { client } = await full({ cacheControl: 'public, max-age=60' });
    const { headers } = await client.raw('/own', { 'X-Auth-Token': 'ann' });
    expect(headers['cache-control']).toMatch(/^private/);
    expect(await inTurn(client, '/', 3)).toEqual(['not-admitted', 'stored', 'hit']);
  });

  test("an inner middleware's cacheControl is private after a credential was read on the way", async () => {
    const { client } = await full({}, (app, cache) => {
      app.get('/own', (req, _res, next) => (req.get('X-Auth-Token'), next()));
      app.get('/own', cache.express({ cacheControl: 'public, max-age=60' }));
    });
    for (const path of ['/own?first', '/own?second']) {
      const { headers } = await client.raw(path, { 'X-Auth-Token': 'ann' });
      expect(headers['cache-control']).toMatch(/^private/);
    }
  });

  test('the inner one of two middlewares decides', async () => {
    const { client } = await full({}, (app, cache) => {
      app.get('/refreshed', cache.express({ refresh: () => true }));
      app.get('/plain', cache.express());
    });
    await client.raw('/plain?first');
    expect(await inTurn(client, '/refreshed', 1)).toEqual(['stored']);
    expect(await inTurn(client, '/plain', 3)).toEqual(['not-admitted', 'stored', 'hit']);
  });

  test('keys that come in turn all get in', async () => {
    const cache = closedAfterTest(createCache({ ttl: 60, store: memoryStore({ maxBytes: 2e6 }) }));
    const ran = [];
    const load = cache.memo('load', (key) => (ran.push(key), 'x'.repeat(1000)));
    for (let key = 0; key < 2000; key++) await load(-1 - key);
    for (let round = 0; round < 60; round++) {
      ran.length = 0;
      for (let key = 0; key < 400; key++) await load(key);
    }
    expect(ran).toEqual([]);
  });

  test('an inner cache stores nothing that the outer one has not observed', async () => {
    const inner = closedAfterTest(createCache({ ttl: 60 }));
    const { client } = await full({}, (app) => {
      app.get('/greeting', (req, res, next) => ((res.locals.name = req.get('X-Name')), next()));
      app.get('/greeting', inner.express(), (_req, res) => res.send(res.locals.name));
    });
    const names = ['ann', 'bob', 'cat', 'bob'];
    const pages = [];
    for (const name of names) pages.push(await client.raw('/greeting', { 'X-Name': name }));
    expect(pages.map(({ text }) => text)).toEqual(names);
    expect(pages.map(outcome)).toEqual(['not-admitted', 'stored', 'stored', 'hit']);
  });
});
