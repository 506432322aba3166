// `npm run test:long`: the runs that take too long for `npm test`.
const config = require('../../jest.config');

module.exports = {
  ...config,
  rootDir: '../..',
  testMatch: ['<rootDir>/__tests__/long/**/*.test.js'],
  testPathIgnorePatterns: [],
};
