// Jest's global setup.
const findPostgres = require('../../support/postgres/find-postgres');
const findRedis = require('../../support/redis/find-redis');
const { generatePrisma } = require('./orms/orms');

module.exports = function setUp() {
  findRedis();
  findPostgres();
  generatePrisma();
};
