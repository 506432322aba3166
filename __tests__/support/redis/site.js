// For the tests of faults: an application on Redis, whose page shows the version of its data.
const express = require('express');
const { createCache } = require('tagstamp');
const { redisStore } = require('tagstamp/redis');
const { afterTest } = require('../jest/cleanup');
const { outcome, serve } = require('../http');
const { closedAfterTest } = require('../matrix');
const { record, until } = require('../sync');

const STORE_ERROR = { code: expect.stringMatching(/^TAGSTAMP_STORE_(FAILED|TIMEOUT)$/) };

const IOREDISES = [
  ['ioredis 5', require('ioredis5')],
  ['ioredis 6', require('ioredis')],
];

/** Keeps a client quiet, and ends it with the test. */
function owned(client) {
  afterTest(() => client.disconnect());
  return client.on('error', () => {});
}

/** Sites that are given one `data` are processes of one application. */
async function siteOn(urlOrClient, options = {}, data = { version: 1 }) {
  const store = redisStore(urlOrClient, { timeout: '30s', ...options });
  const cache = closedAfterTest(createCache({ store, ttl: '1h', tags: ['page'] }));
  const app = express().use(cache.express(), (_req, res) => res.send(`v${data.version}`));
  const client = await serve(app);

  /** Such as `'hit v1'`. */
  async function read(path = '/') {
    const res = await client.raw(path, { Host: 'shop.example' });
    return `${outcome(res)} ${res.text}`;
  }
  /** Reads until there is a hit. Returns the versions that were served on the way. */
  async function untilHit(path) {
    const seen = new Set();
    await until(async () => {
      const [kind, version] = (await read(path)).split(' ');
      seen.add(version);
      return kind === 'hit';
    });
    return [...seen];
  }
  function update() {
    data.version += 1;
    return cache.invalidate('page');
  }
  return { cache, store, client, data, read, untilHit, update, errors: record(cache, 'error') };
}

module.exports = { IOREDISES, owned, siteOn, STORE_ERROR };
