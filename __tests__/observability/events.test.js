const express = require('express');
const { createCache } = require('tagstamp');
const { outcomes, serve } = require('../support/http');
const { counter } = require('../support/matrix');
const { record } = require('../support/sync');

const boom = () => {
  throw new Error('boom');
};

async function site(options) {
  const cache = createCache({ ttl: 60, ...options });
  return { cache, client: await serve(express().use(cache.express(), counter())) };
}

test('each event tells what happened, and stats() counts them', async () => {
  const { cache, client } = await site({ strategies: { home: { route: '/', tags: ['a'] } } });
  const events = [];
  for (const name of ['hit', 'miss', 'bypass', 'store', 'invalidate']) {
    cache.on(name, (event) => events.push([name, event]));
  }
  await outcomes(client, '/?q');
  await client.get('/?q', { Cookie: 'sid=1' });
  await client.request('post', '/other');
  await cache.invalidate('a');
  await cache.clear();

  const request = { method: 'GET', url: '/?q', strategy: 'home' };
  const tags = ['path:/', 'route:/', 'strategy:home', 'a'];
  expect(events).toEqual([
    ['miss', request],
    ['store', { ...request, tags, ttl: 60, bytes: 1 }],
    ['hit', { ...request, kind: 'fresh' }],
    ['bypass', { ...request, reason: 'cookie' }],
    ['invalidate', { tags: ['path:/other'], all: false, soft: false }],
    ['bypass', { method: 'POST', url: '/other', reason: 'method' }],
    ['invalidate', { tags: ['a'], all: false, soft: false }],
    ['invalidate', { tags: [], all: true, soft: false }],
  ]);
  expect(cache.stats()).toEqual({ hits: 1, misses: 1, bypasses: 2, errors: 0 });
});

test('off() removes a listener', async () => {
  const listener = jest.fn();
  const cache = createCache().on('invalidate', listener);
  await cache.clear();
  await cache.off('invalidate', listener).clear();
  expect(listener).toHaveBeenCalledTimes(1);
});

test.each([
  ['throws', boom],
  ['rejects', async () => boom()],
])('a listener that %s is reported, and harms no request', async (_name, listener) => {
  const { cache, client } = await site();
  const errors = record(cache, 'error');
  for (const name of ['miss', 'store', 'hit']) cache.on(name, listener);
  expect(await outcomes(client, '/')).toEqual(['stored', 'hit']);
  expect(errors.map(({ cause }) => cause.message)).toEqual(['boom', 'boom', 'boom']);
});

test.each([
  ['no listener', () => {}],
  ['a listener that throws', (cache) => cache.on('error', boom)],
])('errors with %s give one warning, and end nothing', async (_name, listen) => {
  const warn = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
  const { cache, client } = await site({ bypass: boom });
  listen(cache);
  expect(await outcomes(client, '/')).toEqual(['policy-error', 'policy-error']);
  expect(cache.stats().errors).toBe(2);
  expect(warn.mock.calls).toEqual([
    [expect.stringContaining('boom'), expect.objectContaining({ type: 'TagstampWarning' })],
  ]);
});
