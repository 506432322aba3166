const { RedisServer } = require('./server');
const { until } = require('../sync');

const NAME = 'main';

/** A primary, its replicas and their Sentinels, on loopback. */
exports.RedisSentinel = class RedisSentinel {
  servers = [];
  sentinels = [];

  /** `downAfter` is how many milliseconds of silence make a primary count as dead. */
  async start({ replicas = 1, sentinels = 1, downAfter = 1000, args = [] } = {}) {
    const add = async (list, server, ...all) => list.push(await server.start(...all));
    await add(this.servers, new RedisServer(), ...args);
    const [{ port }] = this.servers;
    while (this.servers.length <= replicas) {
      await add(this.servers, new RedisServer(), ...args, '--replicaof', '127.0.0.1', port);
    }
    await this.#replicating(this.servers[0]);

    const lines = [
      `sentinel monitor ${NAME} 127.0.0.1 ${port} ${Math.ceil(sentinels / 2)}`,
      `sentinel down-after-milliseconds ${NAME} ${downAfter}`,
      `sentinel failover-timeout ${NAME} 3000`,
    ];
    while (this.sentinels.length < sentinels) await add(this.sentinels, new RedisServer(lines));
    await this.settled();
    return this;
  }

  /** What `new Redis()` needs. */
  get options() {
    return { name: NAME, sentinels: this.sentinels.map(({ address }) => address) };
  }

  connect({ Redis }, options) {
    return new Redis({ ...this.options, ...options });
  }

  /** The server that holds the log: the primary, once all the Sentinels agree on one. */
  primary() {
    return until(async () => {
      const answers = await this.#ask('get-master-addr-by-name');
      return this.servers.find(({ port }) => answers.every((it) => Number(it[1]) === port));
    });
  }

  /** Resolves when another server has taken this one's place. */
  replaced(old) {
    return until(async () => (await this.primary()) !== old);
  }

  /** Starts a server that was killed, as a replica of the current primary. */
  async rejoin(server) {
    await server.revive('--replicaof', '127.0.0.1', (await this.primary()).port);
    await this.settled();
  }

  /** Resolves when a failover could succeed. */
  async settled() {
    await this.#replicating(await this.primary());
    const count = (lists, isGood) => Math.min(...lists.map((list) => list.filter(isGood).length));
    const field = (pairs, name) => pairs[pairs.indexOf(name) + 1];
    const isUp = (it) => field(it, 'flags') === 'slave' && field(it, 'role-reported') === 'slave';
    await until(
      async () =>
        count(await this.#ask('replicas'), isUp) >= this.servers.length - 1 &&
        count(await this.#ask('sentinels'), Boolean) >= this.sentinels.length - 1,
    );
  }

  stop() {
    return Promise.all([...this.sentinels, ...this.servers].map((server) => server.stop()));
  }

  #replicating(primary) {
    const online = async () => (await primary.admin.info('replication')).match(/state=online/g);
    return until(async () => (await online())?.length === this.servers.length - 1);
  }

  #ask(question) {
    return Promise.all(this.sentinels.map(({ admin }) => admin.call('sentinel', question, NAME)));
  }
};
