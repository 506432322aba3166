// Jest's global setup.
const findPostgres = require('../../support/postgres/find-postgres');
const findRedis = require('../../support/redis/find-redis');

module.exports = function setUp() {
  findRedis();
  findPostgres();
};
