const express = require('express');
const { createCache } = require('tagstamp');
const { greeting } = require('../../support/fragments');
const { serve } = require('../../support/http');
const { record } = require('../../support/sync');

test('a fragment can be a class, which shares a resource with a strategy', async () => {
  class Basket {
    constructor(db) {
      this.db = db;
    }
    render() {
      return ++this.db.reads;
    }
  }
  const strategy = (db) => ({ route: '/', ttl: ++db.reads * 60, shell: true });
  const cache = createCache({
    resources: {
      db: { type: 'func', func: () => ({ reads: 0 }) },
      basket: { type: 'class', class: Basket, arguments: ['@db'], memberOf: 'fragments' },
      home: { type: 'func', func: strategy, arguments: ['@db'], memberOf: 'strategies' },
    },
  });
  const client = await serve(
    express().use(cache.express(), (_req, res) => res.send(cache.fragment(res, 'basket'))),
  );
  expect([(await client.raw('/')).text, (await client.raw('/')).text]).toEqual(['2', '3']);
});

test.each([
  [{ fragments: [] }, /fragments is an empty list/],
  [{ fragments: { cart: () => '' } }, /fragments.cart is a function. It must be an object/],
  [{ fragments: { cart: {} } }, /fragments.cart.render is undefined/],
  [{ fragments: { cart: { ...greeting, timout: 1 } } }, /Did you mean 'timeout'/],
  [{ fragments: { cart: { ...greeting, fallback: 0 } } }, /fragments.cart.fallback is 0/],
  [{ fragments: { cart: { ...greeting, timeout: 'soon' } } }, /fragments.cart.timeout/],
  [
    { resources: { cart: { type: 'value', value: greeting, memberOf: 'fragment' } } },
    /It must be 'fragments'/,
  ],
  [{ shell: 'yes' }, /shell is 'yes'/],
])('a mistake is named: %j', (options, message) => {
  expect(() => createCache(options)).toThrow(message);
});

test('a wrong name or argument throws, and a mock response gets the fallback', () => {
  const cache = createCache({ fragments: { greeting, cart: { ...greeting, fallback: '-' } } });
  const errors = record(cache, 'error');
  expect(() => cache.fragment({}, 'basket')).toThrow(
    "There is no fragment 'basket'. The fragments are: greeting, cart.",
  );
  for (const args of [1n, () => {}])
    expect(() => cache.fragment({}, 'cart', args)).toThrow('of the fragment cart are not JSON');
  expect([cache.fragment({}, 'cart'), errors[0].code]).toEqual(['-', 'TAGSTAMP_INVALID_ARGUMENT']);
});
