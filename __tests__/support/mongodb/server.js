// conda-forge's MongoDB, on loopback. MONGODB_BIN names the folder of another version's programs.
const { spawnSync } = require('node:child_process');
const { existsSync, mkdtempSync, rmSync } = require('node:fs');
const { tmpdir } = require('node:os');
const path = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');
const { launch } = require('../processes');
const { nextPort } = require('../redis/server');

const HOME = path.join(__dirname, '../../../.mongodb');
const BIN = process.env.MONGODB_BIN ?? path.join(HOME, 'bin');

function fetchMongoDb() {
  if (existsSync(path.join(BIN, 'mongod'))) return;
  console.log('\nFetching MongoDB into .mongodb/ with micromamba.');
  const args = ['create', '-qy', '-p', HOME, '--override-channels', '-c', 'conda-forge', 'mongodb'];
  if (spawnSync('micromamba', args, { stdio: 'inherit' }).status !== 0)
    throw new Error('MongoDB could not be fetched. That takes micromamba, or set MONGODB_BIN.');
}

/** One `mongod`. It keeps its port and its data from one `start` to the next, until `remove`. */
class MongoServer {
  #dir;
  /** What `launch` gives, while it runs. */
  running;

  constructor(args = [], port = nextPort()) {
    this.args = args;
    this.port = port;
    this.host = `127.0.0.1:${port}`;
  }

  /** That of its data, once it has started. */
  get dir() {
    return this.#dir;
  }

  async start() {
    this.#dir ??= mkdtempSync(path.join(tmpdir(), 'tagstamp-mongodb-'));
    const args = [
      ...[
        '--dbpath',
        this.#dir,
        '--bind_ip',
        '127.0.0.1',
        '--port',
        this.port,
        '--nounixsocket',
        '--quiet',
      ],
      ...[
        '--wiredTigerCacheSizeGB',
        '0.25',
        '--setParameter',
        'diagnosticDataCollectionEnabled=false',
      ],
    ];
    this.running = await launch(path.join(BIN, 'mongod'), [...args, ...this.args], {
      ready: /Waiting for connections/,
    });
  }

  async stop() {
    await this.running?.stop();
    this.running = undefined;
  }

  async remove() {
    await this.stop();
    if (this.#dir) rmSync(this.#dir, { recursive: true, force: true });
  }

  urlOf(database) {
    return `mongodb://${this.host}/${database}`;
  }

  /** Runs a command on this very server's `admin` database. */
  async admin({ MongoClient }, command) {
    const client = new MongoClient(this.urlOf('admin'), { directConnection: true });
    return client
      .db()
      .command(command)
      .finally(() => client.close());
  }
}

class ReplicaSet {
  /** `driver` is the package `mongodb`. Each server gets `args`, and the set's configuration `settings`. */
  constructor(driver, { size = 1, args = [], settings = {}, oplogMegabytes = 50 } = {}) {
    Object.assign(this, { driver, settings });
    this.members = Array.from(
      { length: size },
      () => new MongoServer(['--replSet', 'rs0', '--oplogSize', oplogMegabytes, ...args]),
    );
  }

  /** Resolves once the first member is the primary. */
  async start() {
    const { driver, members, settings } = this;
    await Promise.all(members.map((it) => it.start()));
    const config = {
      _id: 'rs0',
      members: members.map(({ host }, _id) => ({ _id, host })),
      settings,
    };
    await members[0].admin(driver, { replSetInitiate: config });
    for (
      let tries = 0;
      !(await members[0].admin(driver, { hello: 1 })).isWritablePrimary;
      tries++
    ) {
      if (tries === 600) throw new Error('The replica set has elected no primary.');
      if (members.length > 1) await members[0].admin(driver, { replSetStepUp: 1 }).catch(() => {});
      await sleep(50);
    }
  }

  remove() {
    return Promise.all(this.members.map((it) => it.remove()));
  }

  urlOf(database) {
    return `mongodb://${this.members.map(({ host }) => host)}/${database}?replicaSet=rs0`;
  }
}

module.exports = { BIN, fetchMongoDb, MongoServer, ReplicaSet };
