// `npm run test:graphql`: `graphql: true` with real servers and clients.
const config = require('../../../jest.config');

module.exports = {
  ...config,
  rootDir: '../../..',
  testMatch: ['<rootDir>/__tests__/graphql/servers/*.test.js'],
  testPathIgnorePatterns: ['/node_modules/'],
  globalSetup: '<rootDir>/__tests__/graphql/servers/setup.js',
  // Under this folder's package.json, the package cannot be required by its own name.
  moduleNameMapper: { '^tagstamp$': '<rootDir>/dist', '^tagstamp/(.*)': '<rootDir>/dist/$1' },
};
