// Jest's global setup.
const findPostgres = require('../../support/postgres/find-postgres');
const { findPoolers } = require('../../support/postgres/poolers');
const findRedis = require('../../support/redis/find-redis');
const { generatePrisma } = require('./orms/orms');

module.exports = function setUp() {
  findRedis();
  if (findPostgres()) findPoolers();
  generatePrisma();
};
