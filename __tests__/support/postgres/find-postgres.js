// Finds PostgreSQL for the tests, the benchmarks and the blog, without changing the system.
// POSTGRES_BIN names the folder of another version's programs.
const { spawnSync } = require('node:child_process');
const { existsSync, realpathSync } = require('node:fs');
const path = require('node:path');
const {
  environmentOf,
  readableCopy,
  subfoldersOf,
  unpack,
  UNPRIVILEGED: USER,
} = require('../debian');

const HOME = path.join(__dirname, '../../../.postgres');
const ROOT = path.join(HOME, 'root');

const NO_POSTGRES = `
${'!'.repeat(80)}
There is no PostgreSQL, and none could be fetched: NOTHING THAT NEEDS IT IS RUN.
Install it with "sudo apt-get install postgresql" or "brew install postgresql".
${'!'.repeat(80)}
`;

module.exports = function findPostgres() {
  const { POSTGRES_BIN } = process.env;
  const found = POSTGRES_BIN
    ? firstWorking([POSTGRES_BIN])
    : (installed() ?? unpacked() ?? download());
  if (!found && process.env.CI === 'true') throw new Error(NO_POSTGRES);
  // On exit, so that the results do not scroll it out of sight.
  if (!found) process.once('exit', () => console.error(NO_POSTGRES));
  process.env.TEST_POSTGRES = JSON.stringify(found ?? null);
  return found;
};

function firstWorking(folders, env = {}) {
  const options = { ...USER, env: { ...process.env, ...env } };
  const works = (bin) => spawnSync(path.join(bin, 'postgres'), ['-V'], options).status === 0;
  const bin = folders.find(works);
  // The other programs are beside the real file.
  return bin && { bin: path.dirname(realpathSync(path.join(bin, 'postgres'))), env, user: USER };
}

const debianFolders = (root) =>
  subfoldersOf(path.join(root, 'usr/lib/postgresql')).map((folder) => path.join(folder, 'bin'));

function installed() {
  return firstWorking([...process.env.PATH.split(path.delimiter), ...debianFolders('/')]);
}

function unpacked() {
  const from = (root) => firstWorking(debianFolders(root), environmentOf(root));
  return existsSync(ROOT) ? (from(ROOT) ?? from(readableCopy(ROOT))) : undefined;
}

function download() {
  console.log('\nFetching PostgreSQL into .postgres/ with apt-get.');
  function packagesOf(dependenciesOf) {
    const [version] = /(?<=postgresql-)\d+/.exec(dependenciesOf('postgresql'));
    return [`postgresql-${version}`, `postgresql-client-${version}`];
  }
  return unpack(HOME, packagesOf) ? unpacked() : undefined;
}
