const express = require('express');
const { createCache } = require('tagstamp');
const { outcome, outcomes, serve } = require('../support/http');
const { counter } = require('../support/matrix');
const { record } = require('../support/sync');

/** Serves a cache, and returns a function that tells what was stored for a path. */
async function storing(options, { mount = '/', policy } = {}) {
  const cache = createCache({ ttl: 60, ...options });
  const stored = record(cache, 'store');
  const client = await serve(express().use(mount, cache.express(policy)).use(counter()));
  return async (path, headers) => {
    await client.raw(path, headers);
    return stored.pop();
  };
}

const member = (value, fields) => ({ type: 'value', memberOf: 'strategies', value, ...fields });

test('the lightest strategy that matches applies, then the first, then the defaults', async () => {
  const storedAt = await storing({
    strategies: {
      heavy: { route: '/a{/*rest}', weight: 1 },
      first: { route: '/a/:x' },
      second: { route: '/a/:x' },
      light: { route: '/a/special', weight: -1 },
    },
  });
  const chosen = [];
  for (const path of ['/a/special', '/a/b', '/a', '/b'])
    chosen.push((await storedAt(path)).strategy);
  expect(chosen).toEqual(['light', 'first', 'heavy', undefined]);
});

test.each([
  ['/admin{/*rest}', ['/admin', '/ADMIN/', '/admin/a/b?c', '//admin//a'], ['/administrator']],
  ['/list/', ['/list', '/List/'], ['/list/1']],
  ['/', ['/', '/?a'], ['/a']],
  [/^\/\d+$/g, ['/1', '/2', '/3'], ['/a']],
  [['/a', /b$/], ['/a', '/ab'], ['/c']],
])('the route %p matches %j, and not %j', async (route, matching, others) => {
  const storedAt = await storing({ strategies: { s: { route } } });
  const matched = [];
  for (const path of [...matching, ...others]) {
    if ((await storedAt(path)).strategy === 's') matched.push(path);
  }
  expect(matched).toEqual(matching);
});

test('a route is matched against the full path, whatever the mount point', async () => {
  const strategies = { short: { route: '/list' }, full: { route: '/api/list' } };
  const storedAt = await storing({ strategies }, { mount: '/api' });
  expect((await storedAt('/api/list')).strategy).toBe('full');
});

test('`match` narrows a route or stands alone, and each strategy has its own entries', async () => {
  const storedAt = await storing({
    strategies: {
      named: { route: '/:name', match: (_req, { name }) => name === 'a b' },
      beta: { match: (req) => req.get('X-Beta') },
    },
  });
  expect((await storedAt('/a%20b')).strategy).toBe('named');
  expect((await storedAt('/c', { 'X-Beta': '1' })).strategy).toBe('beta');
  expect(await storedAt('/c')).toMatchObject({ strategy: undefined });
});

test.each([
  [undefined, undefined, 60],
  [30, undefined, 30],
  [30, 10, 10],
])("a strategy's ttl of %p and the adapter's of %p give %p", async (ttl, own, expected) => {
  const strategies = { s: { route: '/', ttl } };
  const storedAt = await storing({ strategies }, { policy: { ttl: own } });
  expect((await storedAt('/')).ttl).toBe(expected);
});

test.each([
  ['/p/:id', '/p/caf%C3%A9%7Bid%7D', 'p:{id}', 'p:café{id}'],
  ['/files/*path', '/files/a/b', 'file:{path}', 'file:a/b'],
  ['/list{/:page}', '/list', 'list:{page}', 'list:'],
  [/^\/(?<year>\d+)\/(\w+)$/, '/2026/may', '{year}-{1}', '2026-may'],
])('on %p, %s fills %s in as %s', async (route, path, template, tag) => {
  const storedAt = await storing({ strategies: { s: { route, tags: [template] } } });
  expect((await storedAt(path)).tags).toContain(tag);
});

test('`bypass` neither reads nor writes', async () => {
  const cache = createCache({ ttl: 60, bypass: (req) => req.get('X-Preview') });
  const client = await serve(express().use(cache.express(), counter()));
  expect(await outcomes(client, '/', { 'X-Preview': '1' })).toEqual(['bypass', 'bypass']);
  expect(await outcomes(client, '/')).toEqual(['stored', 'hit']);
  const res = await client.get('/', { 'X-Preview': '1' });
  expect([outcome(res), res.text]).toEqual(['bypass', '4']);
});

describe('from the factory', () => {
  class AccountStrategy {
    route = '/account';
    weight = -5;

    constructor(sessions) {
      this.sessions = sessions;
    }

    partition(req) {
      return this.sessions.get(req.get('Cookie'));
    }
  }
  const account = {
    sessions: { type: 'func', func: () => new Map([['sid=1', 'ann']]) },
    account: {
      type: 'class',
      class: AccountStrategy,
      arguments: ['@sessions[required]'],
      memberOf: 'strategies',
    },
  };

  test('blueprints and shorthand mix by weight, and only blueprints have references', async () => {
    const storedAt = await storing({
      strategies: { rest: { route: '/*all', weight: 6, tags: ['@catalogTtl'] } },
      resources: {
        catalogTtl: { type: 'value', value: '10m' },
        last: member({ route: '/*all' }, { weight: 7 }),
        catalog: member({ route: '/catalog', ttl: '@catalogTtl' }, { weight: 5, key: 'shelf' }),
      },
    });
    expect(await storedAt('/catalog')).toMatchObject({ strategy: 'shelf', ttl: 600 });
    expect((await storedAt('/other')).tags).toEqual(
      expect.arrayContaining(['strategy:rest', '@catalogTtl']),
    );
  });

  test('an instance brings its own weight and methods', async () => {
    const storedAt = await storing({
      strategies: { rest: { route: '/*all' } },
      resources: account,
    });
    expect((await storedAt('/account', { Cookie: 'sid=1' })).tags).toEqual(
      expect.arrayContaining(['strategy:account', 'partition:ann']),
    );
  });

  test('a collection named `strategies` puts the members through its processor', async () => {
    const processor = 'accept_instance(Account)';
    const storedAt = await storing({
      classes: { Account: AccountStrategy },
      resources: {
        ...account,
        plain: member({ route: '/plain' }),
        strategies: { type: 'collection', collection: 'strategies', processor },
      },
    });
    expect((await storedAt('/account')).strategy).toBe('account');
    expect(await storedAt('/plain')).toMatchObject({ strategy: undefined });
  });

  test('the option `processors` reaches the factory', async () => {
    const storedAt = await storing({
      processors: { double: (seconds) => seconds * 2 },
      resources: {
        base: { type: 'value', value: 5 },
        s: member({ route: '/', ttl: '@base[double]' }),
      },
    });
    expect((await storedAt('/')).ttl).toBe(10);
  });
});
