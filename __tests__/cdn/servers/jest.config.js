// `npm run test:cdn`: purges, which take seconds, and real Varnish servers.
const config = require('../../../jest.config');

module.exports = {
  ...config,
  rootDir: '../../..',
  testMatch: ['<rootDir>/__tests__/cdn/servers/*.test.js'],
  testPathIgnorePatterns: ['/node_modules/'],
  globalSetup: '<rootDir>/__tests__/cdn/servers/setup.js',
  // The tests mostly wait.
  maxWorkers: 4,
  testTimeout: 60_000,
};
