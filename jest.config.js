module.exports = {
  testMatch: ['<rootDir>/__tests__/**/*.test.js'],
  modulePathIgnorePatterns: ['<rootDir>/.released/'],
  globalSetup: '<rootDir>/__tests__/support/redis/find-redis.js',
  setupFilesAfterEnv: ['<rootDir>/__tests__/support/jest/cleanup.js'],
  // The tests are plain JavaScript, and load the built package as its users do.
  transform: {},
  restoreMocks: true,
  testTimeout: 30_000,
};
