// `npm run test:auto`: `ttl: 'auto'` with real clients, drivers and their servers.
const config = require('../../jest.config');

module.exports = {
  ...config,
  rootDir: '../..',
  testMatch: ['<rootDir>/__tests__/auto/*.test.js'],
  testPathIgnorePatterns: ['/node_modules/'],
  globalSetup: '<rootDir>/__tests__/auto/setup.js',
};
