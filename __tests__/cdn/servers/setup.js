// Jest's global setup.
const { findVarnish, NO_VARNISH } = require('../../support/cdn/varnish');
const findPostgres = require('../../support/postgres/find-postgres');
const findRedis = require('../../support/redis/find-redis');

module.exports = function setUp() {
  if (!findVarnish()) throw new Error(NO_VARNISH);
  findRedis();
  findPostgres();
};
