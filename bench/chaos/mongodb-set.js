// A replica set of three members, and what can be done to it.
import { setTimeout as sleep } from 'node:timers/promises';
import { ReplicaSet } from '../../__tests__/support/mongodb/server.js';
import { until } from '../../__tests__/support/sync.js';

/** Only a fault causes an election, and a new primary does not fetch the writes that it lacks. */
const SETTINGS = {
  electionTimeoutMillis: 120_000,
  heartbeatIntervalMillis: 250,
  catchUpTimeoutMillis: 0,
  catchUpTakeoverDelayMillis: -1,
};

const FILLER = 'x'.repeat(200_000);

export class FaultySet extends ReplicaSet {
  /** A client for each member. */
  #clients = new Map();

  constructor(driver) {
    const args = ['--setParameter', 'enableTestCommands=1', '--slowms', 60_000];
    // The oplog is kept back to the storage engine's latest periodic checkpoint.
    args.push('--syncdelay', 1);
    super(driver, { size: 3, args, settings: SETTINGS, oplogMegabytes: 2 });
  }

  async start() {
    await super.start();
    const options = { directConnection: true, minHeartbeatFrequencyMS: 100 };
    for (const it of this.members)
      this.#clients.set(it, new this.driver.MongoClient(it.urlOf('other'), options));
    await this.settled();
  }

  async stop() {
    await Promise.all([...this.#clients.values()].map((it) => it.close()));
    await this.remove();
  }

  /** Waits for a primary and two secondaries, which have all the writes from before the call. */
  async settled() {
    await until(async () => {
      const hellos = await Promise.all(this.members.map((it) => this.#hello(it)));
      this.primary = this.members[hellos.findIndex((it) => it.isWritablePrimary)];
      return this.primary && hellos.filter((it) => it.secondary).length === 2;
    });
    await this.#writeToAll();
  }

  get secondaries() {
    return this.members.filter((it) => it !== this.primary);
  }

  /** The secondaries answer heartbeats, but fetch no writes until `resume`. */
  stall() {
    return this.#setReplication('alwaysOn');
  }

  resume() {
    return this.#setReplication('off');
  }

  /** Hands over to a secondary that has every write. */
  async stepDown() {
    const old = this.primary;
    await this.#run(old, { replSetStepDown: 60, secondaryCatchUpPeriodSecs: 30 });
    // Nothing else would call an election if the handover failed.
    await this.#elect({ after: 3000 });
    await this.#run(old, { replSetFreeze: 0 });
    await this.settled();
  }

  /** Replaces the primary of a stalled set. Returns a function that waits until it has rolled back. */
  async depose() {
    const old = this.primary;
    const rollbacks = async () => (await this.#run(old, { replSetGetRBID: 1 })).rbid;
    const before = await rollbacks();
    await this.#run(old, { replSetStepDown: 60, force: true, secondaryCatchUpPeriodSecs: 0 });
    await this.#elect({ after: 0, elected: () => this.resume() });
    return async () => {
      await until(async () => (await rollbacks().catch(() => before)) > before);
      await this.settled();
      await this.#run(old, { replSetFreeze: 0 });
    };
  }

  /** Writes to another database until the primary's oplog has lost everything from before the call. */
  async rollOplog() {
    const oplog = this.#clients.get(this.primary).db('local').collection('oplog.rs');
    const end = async ($natural) =>
      (await oplog.findOne({}, { sort: { $natural }, projection: { ts: 1 } })).ts;
    const latest = await end(-1);
    await until(async () => {
      for (let count = 0; count < 4; count++) await this.#writeToAll(FILLER);
      await sleep(200);
      return end(1).then(
        (oldest) => oldest.greaterThan(latest),
        () => false,
      );
    });
  }

  /** Asks the secondaries in turn to stand, from `after` milliseconds on, until one takes writes. */
  async #elect({ after, elected }) {
    const [candidates, start] = [this.secondaries, performance.now()];
    let turn = 0;
    await until(async () => {
      const hellos = await Promise.all(candidates.map((it) => this.#hello(it)));
      const winner = hellos.find(({ primary, me }) => primary && primary === me);
      if (winner) return Promise.resolve(elected?.()).then(() => winner.isWritablePrimary);
      if (performance.now() - start >= after)
        await this.#run(candidates[turn++ % 2], { replSetStepUp: 1 }).catch(() => {});
      return sleep(50, false);
    });
  }

  #setReplication(mode) {
    const command = { configureFailPoint: 'stopReplProducer', mode };
    return Promise.all(this.secondaries.map((it) => this.#run(it, command)));
  }

  #writeToAll(text = '') {
    const notes = this.#clients.get(this.primary).db().collection('notes');
    return notes.insertOne({ text }, { writeConcern: { w: 3, wtimeoutMS: 60_000 } });
  }

  /** A member drops its connections during a rollback. */
  #hello(member) {
    return this.#run(member, { hello: 1 }).catch(() => ({}));
  }

  #run(member, command) {
    return this.#clients.get(member).db('admin').command(command);
  }
}
