// `npm run test:mongodb`: the tests that need MongoDB.
const config = require('../../../jest.config');

module.exports = {
  ...config,
  rootDir: '../../..',
  testMatch: ['<rootDir>/__tests__/sources/mongodb/**/*.test.js'],
  testPathIgnorePatterns: ['/node_modules/'],
  moduleNameMapper: {
    '/runtime_adapters$': '<rootDir>/__tests__/support/mongodb/runtime-adapters.js',
  },
  globalSetup: '<rootDir>/__tests__/sources/mongodb/setup.js',
};
