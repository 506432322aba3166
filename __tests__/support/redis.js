const { randomUUID } = require('node:crypto');
const { once } = require('node:events');
const { mkdtempSync, rmSync } = require('node:fs');
const net = require('node:net');
const { tmpdir } = require('node:os');
const path = require('node:path');
const { Redis } = require('ioredis');
const { launch } = require('./processes');

const binary = JSON.parse(process.env.TEST_REDIS_SERVER);

const hasRedis = binary !== null;
const describeRedis = hasRedis ? describe : describe.skip;

async function freePort() {
  const server = net.createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** A real redis-server on loopback. `admin` is a client for the test's own commands. */
class RedisServer {
  #process;

  async start(...args) {
    this.dir = mkdtempSync(path.join(tmpdir(), 'tagstamp-redis-'));
    this.args = args;
    // Another process may take the port between our finding it free and Redis binding it.
    for (let tries = 1; !this.#process; tries++) {
      this.port = await freePort();
      await this.revive().catch((error) => {
        if (tries === 5) throw error;
      });
    }
    this.url = `redis://127.0.0.1:${this.port}`;
    this.admin = new Redis(this.url, { lazyConnect: true }).on('error', () => {});
    return this;
  }

  /** Starts the server on its port, from its snapshot if it has one. */
  async revive() {
    const args = ['--bind', '127.0.0.1', '--port', this.port, '--dir', this.dir, '--save', ''];
    const ready = /Ready to accept connections/;
    this.#process = await launch(binary.command, [...args, ...this.args], { ...binary, ready });
  }

  kill() {
    return this.#process.stop();
  }

  freeze() {
    this.#process.child.kill('SIGSTOP');
  }

  thaw() {
    this.#process.child.kill('SIGCONT');
  }

  async stop() {
    this.admin.disconnect();
    await this.kill();
    rmSync(this.dir, { recursive: true, force: true });
  }
}

/** One server for all the tests of a `describe`. */
function useRedis() {
  const server = new RedisServer();
  beforeAll(() => server.start());
  afterAll(() => server.stop());
  return server;
}

/** A prefix that no other test has, and a deadline that a busy machine does not reach. */
const ownOptions = () => ({ prefix: `${randomUUID()}:`, timeout: '30s' });

module.exports = { describeRedis, freePort, hasRedis, ownOptions, RedisServer, useRedis };
