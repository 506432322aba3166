const { execFile } = require('node:child_process');
const { randomInt } = require('node:crypto');
const { chownSync, mkdtempSync, rmSync } = require('node:fs');
const { tmpdir } = require('node:os');
const path = require('node:path');
const { promisify } = require('node:util');
const pg = require('pg');
const { launch } = require('../processes');

// As for Redis, a port has to stay free while its server is down. Each of Jest's workers has 200.
const FIRST_PORT = 10_000 + 200 * (Number(process.env.JEST_WORKER_ID ?? 0) % 10);

const programs = () => JSON.parse(process.env.TEST_POSTGRES);

/** A real PostgreSQL on loopback. Its superuser is `postgres`, and no role needs a password. */
exports.PostgresServer = class PostgresServer {
  #process;
  #databases = 0;

  /** `settings` are such as `{ fsync: 'on' }`. With `primary`, it is a replica of that server. */
  async start({ primary, ...settings } = {}) {
    this.settings = { fsync: 'off', shared_buffers: '32MB', ...settings };
    this.dir = mkdtempSync(path.join(tmpdir(), 'tagstamp-postgres-'));
    const { uid, gid } = programs().user;
    if (uid) chownSync(this.dir, uid, gid);
    const [program, ...args] = primary
      ? ['pg_basebackup', '-d', primary.urlOf('postgres', 'postgres'), '-R', '-c', 'fast']
      : ['initdb', '-U', 'postgres', '-A', 'trust', '-E', 'UTF8', '--no-locale'];
    await this.run(program, [...args, '--no-sync', '-D', this.dir]);

    for (let tries = 1; !this.#process; tries++) {
      this.port = FIRST_PORT + randomInt(200);
      await this.revive().catch((error) => {
        if (tries === 20) throw error;
      });
    }
    if (!primary) await this.asSuperuser('CREATE ROLE app LOGIN');
    return this;
  }

  async revive() {
    const { bin, env, user } = programs();
    const place = { listen_addresses: '127.0.0.1', port: this.port, unix_socket_directories: '' };
    const settings = Object.entries({ ...place, ...this.settings });
    const args = ['-D', this.dir, ...settings.flatMap((it) => ['-c', it.join('=')])];
    const ready = /ready to accept (read.only )?connections/;
    // SIGQUIT is PostgreSQL's own crash: it ends every process at once, and needs recovery.
    const options = { env, ready, stopSignal: 'SIGQUIT', cwd: this.dir, ...user };
    this.#process = await launch(path.join(bin, 'postgres'), args, options);
  }

  /** Runs one of PostgreSQL's programs, such as `psql`. */
  run(program, args, input = '') {
    const { bin, env, user } = programs();
    const options = { env: { ...process.env, ...env }, cwd: this.dir, ...user };
    const running = promisify(execFile)(path.join(bin, program), args, options);
    running.child.stdin.on('error', () => {}).end(input);
    return running;
  }

  urlOf(database, role = 'app') {
    return `postgres://${role}@127.0.0.1:${this.port}/${database}`;
  }

  async asSuperuser(sql, database = 'postgres') {
    const client = new pg.Client(this.urlOf(database, 'postgres'));
    await client.connect();
    return client.query(sql).finally(() => client.end());
  }

  /** An empty database that belongs to the role `app`, which is no superuser. */
  async createDatabase(name = `db${++this.#databases}`) {
    await this.asSuperuser(`CREATE DATABASE ${name} OWNER app`);
    const url = this.urlOf(name);
    const psql = (sql, role) =>
      this.run('psql', ['-XqAt', '-v', 'ON_ERROR_STOP=1', this.urlOf(name, role)], sql);
    return { name, url, psql };
  }

  kill() {
    return this.#process.stop();
  }

  async shutDown() {
    this.#process.child.kill('SIGINT');
    await this.#process.closed;
  }

  async stop() {
    await this.#process?.stop();
    rmSync(this.dir, { recursive: true, force: true });
  }
};
