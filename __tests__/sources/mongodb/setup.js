// Jest's global setup.
const { fetchMongoDb } = require('../../support/mongodb/server');
const findPostgres = require('../../support/postgres/find-postgres');
const findRedis = require('../../support/redis/find-redis');

module.exports = function setUp() {
  findRedis();
  findPostgres();
  fetchMongoDb();
};
