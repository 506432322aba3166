const { randomUUID } = require('node:crypto');
const { afterTest } = require('../jest/cleanup');
const { RedisServer } = require('./server');

const hasRedis = JSON.parse(process.env.TEST_REDIS_SERVER) !== null;
const describeRedis = hasRedis ? describe : describe.skip;

/** One server or deployment for all the tests of a `describe`. */
function useRedis(Kind = RedisServer) {
  const redis = new Kind();
  beforeAll(() => redis.start());
  afterAll(() => redis.stop());
  return redis;
}

/** One for this test alone. */
async function startRedis(Kind = RedisServer, ...args) {
  const redis = new Kind();
  afterTest(() => redis.stop());
  return redis.start(...args);
}

/** A prefix that no other test has, and a deadline that a busy machine does not reach. */
const ownOptions = () => ({ prefix: `${randomUUID()}:`, timeout: '30s' });

module.exports = { describeRedis, ownOptions, startRedis, useRedis };
