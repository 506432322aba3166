// `npm run test:nest`: this folder's tests, and on Nest those that all adapters share.
// With NEST=10, they load the version that is installed in ./v10.
const { readdirSync, readFileSync } = require('node:fs');
const path = require('node:path');
const config = require('../../../jest.config');

const tests = path.join(__dirname, '../..');

const shared = readdirSync(tests)
  .filter((folder) => !['frameworks', 'long', 'sources'].includes(folder) && !path.extname(folder))
  .flatMap((folder) =>
    readdirSync(path.join(tests, folder), { recursive: true }).map((file) =>
      path.join(tests, folder, file),
    ),
  )
  .filter(
    (file) => file.endsWith('.test.js') && readFileSync(file, 'utf8').includes('onEachAdapter'),
  );

module.exports = {
  ...config,
  rootDir: '../../..',
  testMatch: ['<rootDir>/__tests__/frameworks/nest/*.test.js', ...shared],
  testPathIgnorePatterns: [],
  globals: { TEST_NEST: true },
  moduleNameMapper:
    process.env.NEST === '10' ? { '^(@nestjs/.*|rxjs)$': `${__dirname}/v10/node_modules/$1` } : {},
};
