// `npm run test:postgres`: the tests that need PostgreSQL.
const config = require('../../../jest.config');

module.exports = {
  ...config,
  rootDir: '../../..',
  testMatch: ['<rootDir>/__tests__/sources/postgres/**/*.test.js'],
  testPathIgnorePatterns: ['/node_modules/'],
  globalSetup: '<rootDir>/__tests__/sources/postgres/setup.js',
};
