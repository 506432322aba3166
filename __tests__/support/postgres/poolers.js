// Debian's PgBouncer and Pgpool-II, on loopback.
const { chownSync, existsSync, mkdtempSync, rmSync, writeFileSync } = require('node:fs');
const { tmpdir } = require('node:os');
const path = require('node:path');
const { environmentOf, readableCopy, unpack, UNPRIVILEGED } = require('../debian');
const { freePort, launch } = require('../processes');

const HOME = path.join(__dirname, '../../../.postgres/poolers');

/** Fetches them once, and tells the tests where they are. Returns false if they cannot be had. */
function findPoolers() {
  const root = path.join(HOME, 'root');
  const isThere = existsSync(root) || unpack(HOME, () => ['pgbouncer', 'pgpool2']);
  if (!isThere && process.env.CI === 'true') throw new Error('The poolers could not be fetched.');
  process.env.TEST_POOLERS = isThere ? readableCopy(root) : '';
  return isThere;
}

/** `filesFor(port, dir)` gives the configuration files. The last one is the program's last argument. */
async function start(program, args, filesFor, options) {
  const root = process.env.TEST_POOLERS;
  const [port, dir] = [await freePort(), mkdtempSync(path.join(tmpdir(), 'tagstamp-pooler-'))];
  if (UNPRIVILEGED.uid) chownSync(dir, UNPRIVILEGED.uid, UNPRIVILEGED.gid);
  const files = Object.entries(filesFor(port, dir));
  for (const [name, lines] of files) writeFileSync(path.join(dir, name), `${lines.join('\n')}\n`);
  const running = await launch(
    path.join(root, 'usr/sbin', program),
    [...args, path.join(dir, files.at(-1)[0])],
    { env: environmentOf(root), cwd: dir, ...UNPRIVILEGED, ...options },
  );
  return {
    urlOf: (database) => `postgres://app@127.0.0.1:${port}/${database}`,
    stop: () => running.stop().then(() => rmSync(dir, { recursive: true, force: true })),
  };
}

/** In transaction mode, with so many connections to the server for each database. */
function startPgBouncer(server, connections) {
  const filesFor = (port) => ({
    users: ['"app" ""'],
    'pgbouncer.ini': [
      ...['[databases]', `* = host=127.0.0.1 port=${server.port}`, '[pgbouncer]'],
      ...['listen_addr = 127.0.0.1', `listen_port = ${port}`, 'unix_socket_dir ='],
      ...['auth_type = trust', 'auth_file = users', 'pool_mode = transaction'],
      ...[`default_pool_size = ${connections}`, 'max_client_conn = 500', 'server_login_retry = 1'],
      ...['log_connections = 0', 'log_disconnections = 0'],
    ],
  });
  return start('pgbouncer', [], filesFor, { ready: /process up/ });
}

/** It sends all the reads that it can to the replica. */
function startPgpool(primary, replica) {
  const filesFor = (port, dir) => ({
    'pgpool.conf': Object.entries({
      ...{ listen_addresses: '127.0.0.1', port, pcp_listen_addresses: '', num_init_children: 8 },
      ...{ socket_dir: dir, pcp_socket_dir: dir, logdir: dir, pid_file_name: `${dir}/pid` },
      ...{ backend_clustering_mode: 'streaming_replication', load_balance_mode: 'on' },
      ...{ sr_check_user: 'postgres', pool_passwd: '' },
      ...{ backend_hostname0: '127.0.0.1', backend_port0: primary.port, backend_weight0: 0 },
      ...{ backend_hostname1: '127.0.0.1', backend_port1: replica.port, backend_weight1: 1 },
    }).map(([name, value]) => `${name} = '${value}'`),
  });
  const options = { ready: /successfully started/, stopSignal: 'SIGQUIT' };
  return start('pgpool', ['-n', '-f'], filesFor, options);
}

module.exports = { findPoolers, startPgBouncer, startPgpool };
