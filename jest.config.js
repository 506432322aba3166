const { availableParallelism } = require('node:os');

module.exports = {
  testMatch: ['<rootDir>/__tests__/**/*.test.js'],
  // `npm run test:auto`, `test:cdn`, `test:graphql`, `test:long`, `test:mongodb`, `test:nest` and `test:postgres` run these.
  testPathIgnorePatterns: [
    '<rootDir>/__tests__/auto/',
    '<rootDir>/__tests__/cdn/servers/',
    '<rootDir>/__tests__/graphql/servers/',
    '<rootDir>/__tests__/long/',
    '<rootDir>/__tests__/frameworks/nest/',
    '<rootDir>/__tests__/sources/(mongodb|postgres)/',
  ],
  modulePathIgnorePatterns: [
    '<rootDir>/.released/',
    '<rootDir>/.postgres/',
    '<rootDir>/.mariadb/',
    '<rootDir>/.mongodb/',
    '<rootDir>/examples/recipes/(next|strapi)/',
  ],
  globalSetup: '<rootDir>/__tests__/support/redis/find-redis.js',
  testEnvironment: '<rootDir>/__tests__/support/jest/environment.js',
  setupFilesAfterEnv: ['<rootDir>/__tests__/support/jest/cleanup.js'],
  // The tests are plain JavaScript. They load the built package, or for internals the source.
  transform: { '\\.ts$': '<rootDir>/__tests__/support/jest/transform.js' },
  // One more than the cores, because many tests wait for a timer or for another process.
  maxWorkers: Math.min(availableParallelism() + 1, 8),
  testSequencer: '<rootDir>/__tests__/support/jest/sequencer.js',
  // A worker's heap grows with each file, and so does the time that it takes to collect.
  workerIdleMemoryLimit: '400MB',
  restoreMocks: true,
  testTimeout: 30_000,
};
