// Keeps one target purged. Every process has a purger for it, and the one that leads follows the tag log.
import type { Engine } from '../../engine/engine';
import { messageOf, TagstampError } from '../../errors';
import { performance, sleep } from '../../node/timers';
import { EVERYTHING, type SurrogateKeys } from '../keys';
import type { Target } from '../provider';
import { Backlog, type Purge } from './backlog';
import { Election, type Standing } from './election';
import { Loops } from './loops';
import { Outage } from './outage';
import { Sender } from './sender';

// Times are milliseconds.

const ELECTION_INTERVAL = 500;

/** A process acts on what it has read for so long. That ends well before a purge's repeat. */
const STANDING_LIFETIME = 1200;

/** If changes cannot be known for so long, everything is purged. */
const [STORE_PATIENCE, SOURCE_PATIENCE] = [3000, 5000];

/** A process with a memory store purges everything once more after so long, by when its predecessor has gone. */
const LONGEST_OVERLAP = 60_000;

/** More keys than fit into so many calls are replaced by one that purges everything. */
const MOST_CALLS = 10;

const ALL_KEYS: Purge[] = [[EVERYTHING, false]];

export class Purger {
  readonly sender: Sender;
  readonly #election: Election;
  readonly #loops = new Loops();
  readonly #storeOutage = new Outage(STORE_PATIENCE);
  readonly #sourceOutage = new Outage(SOURCE_PATIENCE);
  #backlog: Backlog;
  #isLeader = false;
  #owesEverything = false;
  /** What the leader has last published. */
  #othersStanding: Standing | undefined;
  /** When the latest election's result runs out, by `performance.now()`. */
  #standingUntil = 0;

  constructor(
    readonly engine: Engine,
    readonly keys: SurrogateKeys,
    readonly target: Target,
    /** Those of the caches that this target fetches from. */
    readonly inner: readonly Purger[],
  ) {
    // Pages that were made without a source lack its tags.
    const version = JSON.stringify([engine.version, ...engine.sources.map((it) => it.kind)]);
    this.sender = new Sender(target, engine.events);
    this.#election = new Election(engine.store, target.id, version);
    this.#backlog = this.#backlogFrom(undefined);
  }

  /** Why this process may give no page to the CDN now, if it may not. */
  get refusal(): 'purges' | 'version' | undefined {
    const standing = this.#standing;
    if (!standing?.isUp || this.#loops.isStopped || performance.now() > this.#standingUntil)
      return 'purges';
    return standing.version === this.#election.version ? undefined : 'version';
  }

  get backlog(): number {
    return this.#backlog.size;
  }

  start(): void {
    void this.#loops
      .start(ELECTION_INTERVAL, () => this.#elect())
      .then(() => this.#loops.start(this.target.interval, () => this.#purge()));
    if (!this.engine.isStoreRemote)
      void sleep(LONGEST_OVERLAP, { ref: false }).then(() => (this.#owesEverything = true));
  }

  /** Sends what is known, and leaves the repeats to the next leader. It never rejects. */
  async close(): Promise<void> {
    await this.#loops.stop();
    if (!this.#isLeader) return;
    // Nobody can go on from a memory store's log.
    if (!this.engine.isStoreRemote) this.#owesEverything = true;
    await this.#purge();
    await this.#election.publish(this.#ownStanding()).catch(() => undefined);
    await this.#election.resign();
  }

  async #elect(): Promise<void> {
    const until = performance.now() + STANDING_LIFETIME;
    try {
      const { isLeader, standing } = await this.#election.hold();
      this.#takeRole(isLeader, standing);
      if (isLeader) await this.#election.publish(this.#ownStanding());
      this.#othersStanding = standing;
      this.#standingUntil = until;
      this.#storeOutage.note(false);
    } catch (error) {
      // The leader may be gone, so every process does this.
      if (this.#storeOutage.note(true)) this.#giveUp(`the store fails: ${messageOf(error)}`);
    }
  }

  /** A new leader goes on from its predecessor's checkpoint. Without one, it begins by purging everything. */
  #takeRole(isLeader: boolean, standing: Standing | undefined): void {
    const isOtherVersion = standing !== undefined && standing.version !== this.#election.version;
    if (isLeader !== this.#isLeader || (isLeader && isOtherVersion)) {
      const goesOn = isLeader && !isOtherVersion && !this.#sourceOutage.isOn;
      this.#backlog = this.#backlogFrom(goesOn ? standing : undefined);
      this.#standingUntil = 0;
    }
    this.#isLeader = isLeader;
  }

  get #standing(): Standing | undefined {
    return this.#isLeader ? this.#ownStanding() : this.#othersStanding;
  }

  #ownStanding(): Standing {
    const { checkpoint, isMoving } = this.#backlog;
    const isUp = isMoving && !this.#sourceOutage.isOn;
    return { version: this.#election.version, checkpoint, isUp };
  }

  async #purge(): Promise<void> {
    // Asking keeps a source polling, though the CDN may be answering every request.
    const behind = this.engine.sources.find((source) => source.version === undefined);
    if (this.#sourceOutage.note(behind !== undefined) && this.#isLeader)
      this.#giveUp(`the ${behind?.kind ?? ''} source is behind`);

    const backlog = this.#backlog;
    if (this.#owesEverything) backlog.unsent.add(ALL_KEYS);
    this.#owesEverything = false;
    const hasRead = !this.#isLeader || (await succeeds(this.#readLog(backlog)));
    if (this.sender.isPausing) return;
    const inner = this.inner.map((it) => it.#standing?.checkpoint);
    const hasSent = await succeeds(backlog.deliver(inner, this.sender.send));
    backlog.isMoving = hasRead && hasSent;
  }

  async #readLog({ unsent }: Backlog): Promise<void> {
    const { position, changes } = await this.engine.store.newsSince(unsent.position);
    const keys = changes?.map((it): Purge => [
      this.keys.ofName(position.epoch, it.name),
      it.isSoft,
    ]);
    unsent.add(keys ?? ALL_KEYS, position);
  }

  /** For when invalidations may be happening that the purger cannot learn of. */
  #giveUp(cause: string): void {
    this.#owesEverything = true;
    const message = `${this.target.name} is being purged as a whole, because ${cause}`;
    this.engine.events.error(new TagstampError('TAGSTAMP_PURGE_FAILED', message));
  }

  #backlogFrom(standing: Standing | undefined): Backlog {
    const mostKeys = MOST_CALLS * this.target.keysPerCall;
    return new Backlog(standing?.checkpoint, standing?.isUp === true, mostKeys);
  }
}

/** Failures are reported where they last: by the sender, or as an outage. */
function succeeds(work: Promise<void>): Promise<boolean> {
  return work.then(
    () => true,
    () => false,
  );
}
