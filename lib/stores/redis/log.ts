import { randomEpoch, type Checksum, type Latest } from '../checksum';
import { logName } from '../log-name';
import type { Stamp } from '../stamp';
import { Backlog, type Change } from './backlog';
import { Breaker } from './breaker';
import type { Commands, Script } from './commands';
import type { Connection } from './connection';
import { CHECK, CLEAR, INVALIDATE } from './log-scripts';

/** What the log says at one moment. */
export interface Reading {
  checksum: Checksum;
  now: number;
  latest: Latest;
}

/** What every script answers. */
interface State {
  /** Differs between two primaries. */
  server: string;
  checksum: Checksum;
  floor: Stamp;
  now: number;
  rest: number[];
}

/** A script blocks the server, so a long list of tags goes in parts. */
const MEMBERS_PER_SCRIPT = 2000;

/** How far the clocks of two servers may differ. */
const SKEW = 2000;

/** The tag log in Redis. It is not read while this process owes it an invalidation. */
export class RedisLog {
  readonly #backlog = new Backlog();
  readonly #breaker: Breaker;
  #seen: Checksum = { epoch: 0, stamp: 0 };
  /** Where and when this process's latest invalidation was confirmed. */
  #written: State | undefined;

  constructor(
    readonly connection: Connection,
    readonly key: string,
    readonly maxTags: number,
  ) {
    const probe = (commands: Commands): Promise<State> => this.#run(commands, CHECK, []);
    this.#breaker = new Breaker(connection, probe, async () => {
      await connection.run(probe);
      await this.deliver();
    });
  }

  /** Throws for as long as the log is not to be trusted. */
  requireTrust(): void {
    if (this.#breaker.failure) throw this.#breaker.failure;
  }

  async read(tags: readonly string[]): Promise<Reading> {
    this.requireTrust();
    const state = await this.#call(CHECK, tags.map(logName)).catch(this.#trip);
    if (this.#mayHaveLostWrite(state)) {
      await this.clear();
      return this.read(tags);
    }
    const [hard = 0, soft = 0] = state.rest;
    return { checksum: state.checksum, now: state.now, latest: { hard, soft } };
  }

  invalidate(tags: readonly string[], isSoft: boolean): Promise<void> {
    return this.#write(tags.map((tag) => `${isSoft ? 'soft' : 'tag'}:${logName(tag)}`));
  }

  clear(): Promise<void> {
    return this.#write('all');
  }

  /** Sends the invalidations that have failed. */
  deliver(): Promise<void> {
    return this.#backlog.deliver((change) => this.#send(change));
  }

  async #write(change: Change): Promise<void> {
    try {
      if (this.#breaker.isHopeless) this.requireTrust();
      await this.#send(change);
    } catch (error) {
      this.#backlog.add(change);
      this.#trip(error);
    }
  }

  async #send(change: Change): Promise<void> {
    if (change === 'all') return void (this.#written = await this.#call(CLEAR, []));
    for (let start = 0; start < change.length; start += MEMBERS_PER_SCRIPT) {
      const members = change.slice(start, start + MEMBERS_PER_SCRIPT);
      const state = await this.#call(INVALIDATE, [this.maxTags, ...members]);
      if (this.#mayHaveLostWrite(state)) return this.#send('all');
      this.#written = state;
    }
  }

  /**
   * A deposed primary confirms invalidations that its successor never hears of. That matters where
   * the successor's log had begun by then, and so has entries that they should have reached.
   */
  #mayHaveLostWrite({ server, floor }: State): boolean {
    const written = this.#written;
    return written !== undefined && written.server !== server && written.now + SKEW >= floor;
  }

  #call(script: Script, args: readonly (string | number)[]): Promise<State> {
    return this.connection.run((commands) => this.#run(commands, script, args));
  }

  async #run(
    commands: Commands,
    script: Script,
    args: readonly (string | number)[],
  ): Promise<State> {
    const all = [randomEpoch(), this.#seen.epoch, this.#seen.stamp, ...args];
    const [server, ...numbers] = (await commands.run(script, this.key, all)) as unknown[];
    // A client with `stringNumbers` answers in strings.
    const [epoch = 0, stamp = 0, floor = 0, now = 0, ...rest] = numbers.map(Number);
    this.#seen = { epoch, stamp };
    return { server: String(server), checksum: this.#seen, floor, now, rest };
  }

  readonly #trip = (error: unknown): never => {
    this.#breaker.trip(error);
    throw error;
  };
}
