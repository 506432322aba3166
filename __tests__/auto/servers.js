// Debian's MariaDB and conda-forge's MongoDB, on loopback.
const { existsSync, mkdirSync, mkdtempSync, rmSync } = require('node:fs');
const { tmpdir, userInfo } = require('node:os');
const path = require('node:path');
const { environmentOf, unpack } = require('../support/debian');
const { fetchMongoDb, MongoServer } = require('../support/mongodb/server');
const { launch } = require('../support/processes');
const { nextPort } = require('../support/redis/server');

const MARIADB = path.join(__dirname, '../../.mariadb');
const MARIADB_ROOT = path.join(MARIADB, 'root');

function fetchServers() {
  if (!existsSync(MARIADB_ROOT) && !unpack(MARIADB, () => ['mariadb-server-core']))
    throw new Error('MariaDB could not be fetched. That takes apt-get.');
  fetchMongoDb();
}

/** One server for all the tests of a file. It has a `port` once they run. */
function useServer(start) {
  const server = {};
  let dir, running;
  beforeAll(async () => {
    dir = mkdtempSync(path.join(tmpdir(), 'tagstamp-server-'));
    running = await start((server.port = nextPort()), dir);
  }, 120_000);
  afterAll(async () => {
    await running?.stop();
    rmSync(dir, { recursive: true, force: true });
  });
  return server;
}

const useMariaDb = () =>
  useServer((port, dir) => {
    mkdirSync(path.join(dir, 'shop'));
    const args = [
      ...['--no-defaults', '--skip-grant-tables', '--innodb=OFF', `--user=${userInfo().username}`],
      ...[`--basedir=${MARIADB_ROOT}/usr`, `--datadir=${dir}`, `--socket=${dir}/socket`],
      ...['--default-storage-engine=MEMORY', '--bind-address=127.0.0.1', `--port=${port}`],
    ];
    const settings = { env: environmentOf(MARIADB_ROOT), ready: /ready for connections/ };
    return launch(path.join(MARIADB_ROOT, 'usr/sbin/mariadbd'), args, settings);
  });

const useMongoDb = () =>
  useServer(async (port) => {
    const server = new MongoServer([], port);
    await server.start();
    return { stop: () => server.remove() };
  });

module.exports = { fetchServers, useMariaDb, useMongoDb };
