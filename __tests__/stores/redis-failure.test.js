const { inspect } = require('node:util');
const express = require('express');
const { Redis } = require('ioredis');
const { createCache } = require('tagstamp');
const { redisStore } = require('tagstamp/redis');
const { afterTest } = require('../support/cleanup');
const { outcome, outcomes, serve } = require('../support/http');
const { closedAfterTest, counter } = require('../support/matrix');
const { describeRedis, RedisServer } = require('../support/redis');
const { next, record } = require('../support/sync');

const STORE_ERROR = { code: expect.stringMatching(/^TAGSTAMP_STORE_(FAILED|TIMEOUT)$/) };

async function startRedis(...args) {
  const redis = await new RedisServer().start(...args);
  afterTest(() => redis.stop());
  return redis;
}

async function site(urlOrClient, timeout) {
  const store = redisStore(urlOrClient, { timeout });
  const cache = closedAfterTest(createCache({ store, ttl: '1h', tags: ['page'] }));
  const client = await serve(express().use(cache.express(), counter()));
  return { cache, client, errors: record(cache, 'error') };
}

/** Requests the page until the store answers. The test's own time limit ends a wait in vain. */
async function untilAnswered(client) {
  for (;;) {
    const res = await client.get('/');
    if (outcome(res) !== 'store-error') return res;
  }
}

async function untilHit(client) {
  for (;;) {
    const res = await untilAnswered(client);
    if (outcome(res) === 'hit') return res;
  }
}

const CONNECTIONS = {
  'a URL': (url) => url,
  "the application's client": (url) => {
    const client = new Redis(url).on('error', () => {});
    afterTest(() => client.disconnect());
    return client;
  },
};

describeRedis('a cache on Redis', () => {
  describe.each(Object.entries(CONNECTIONS))('through %s', (_name, connect) => {
    test.each([
      ['killed', 'kill', 'revive'],
      ['frozen', 'freeze', 'thaw'],
    ])('lets the handler answer while Redis is %s, then resumes', async (_state, stop, resume) => {
      const redis = await startRedis();
      const { cache, client, errors } = await site(connect(redis.url), '100ms');
      const warm = await untilHit(client);

      await redis[stop]();
      const res = await client.get('/');
      expect([res.status, outcome(res)]).toEqual([200, 'store-error']);
      expect(res.text).not.toBe(warm.text);
      expect(errors.at(-1)).toMatchObject(STORE_ERROR);
      await expect(cache.invalidate('page')).rejects.toMatchObject(STORE_ERROR);
      await expect(cache.clear()).rejects.toMatchObject(STORE_ERROR);

      await redis[resume]();
      expect((await untilHit(client)).status).toBe(200);
    });

    test('starts while Redis is down', async () => {
      const redis = await startRedis();
      await redis.kill();
      const { client } = await site(connect(redis.url), '100ms');
      expect(await outcomes(client, '/')).toEqual(['store-error', 'store-error']);
      await redis.revive();
      expect((await untilHit(client)).status).toBe(200);
    });
  });

  test('is cold, not stale, after a restart from an older snapshot', async () => {
    const redis = await startRedis();
    const { cache, client } = await site(redis.url, '30s');
    const old = await untilHit(client);
    await redis.admin.save();
    await cache.invalidate('page');
    await redis.kill();
    await redis.revive();
    expect(await redis.admin.dbsize()).toBe(2);
    expect((await untilAnswered(client)).text).not.toBe(old.text);
  });

  test('serves a response that it cannot save, and says so', async () => {
    const redis = await startRedis();
    const { cache, client } = await site(redis.url, '30s');
    await cache.clear();
    await redis.admin.config('SET', 'maxmemory', 1);
    const error = next(cache, 'error');
    expect((await client.get('/')).text).toBe('1');
    expect((await error).message).toContain('OOM');
    await expect(cache.invalidate('page')).rejects.toMatchObject(STORE_ERROR);
  });

  test('names INFO where the user may not call it', async () => {
    const redis = await startRedis();
    const { cache, client } = await site(redis.url, '30s');
    await untilHit(client);
    await redis.admin.acl('SETUSER', 'default', '-info');
    expect(outcome(await client.get('/'))).toBe('store-error');
    await expect(cache.invalidate('page')).rejects.toThrow(/needs INFO.*\+info/);
  });

  test('names a refused connection as the cause', async () => {
    const redis = await startRedis();
    await redis.kill();
    const { cache } = await site(redis.url, '30s');
    await expect(cache.invalidate('page')).rejects.toThrow(/ECONNREFUSED.*no connection\.$/);
  });

  test('names a wrong password as the cause, but does not show it', async () => {
    const redis = await startRedis('--requirepass', 'right');
    const { cache, client, errors } = await site(redis.url.replace('//', '//:s3cret@'), '30s');
    expect(outcome(await client.get('/'))).toBe('store-error');
    await expect(cache.invalidate('page')).rejects.toThrow('WRONGPASS');
    expect(inspect(errors, { depth: null })).not.toContain('s3cret');
  });
});
