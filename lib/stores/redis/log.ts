import { randomEpoch, type Checksum, type Latest } from '../checksum';
import { logName } from '../log-name';
import type { Stamp } from '../stamp';
import { Backlog, type Change } from './backlog';
import { Breaker } from './breaker';
import type { Commands, Script } from './commands';
import type { Connection } from './connection';
import { CHECK, CLEAR, INVALIDATE, NEWS } from './log-scripts';
import { Mirror, type News } from './mirror';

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
  rest: unknown[];
}

/** A script blocks the server, so a long list of tags goes in parts. */
const MEMBERS_PER_SCRIPT = 2000;

/** How far the clocks of two servers may differ. */
const SKEW = 2000;

/** The tag log in Redis. It is not read while this process owes it an invalidation. */
export class RedisLog {
  readonly mirror = new Mirror();
  /** The latest position that any script has answered with. */
  seen: Checksum = { epoch: 0, stamp: 0 };
  readonly #backlog = new Backlog();
  readonly #breaker: Breaker;
  /** Where and when this process's latest invalidation was confirmed. */
  #written: State | undefined;
  /** The reading for the mirror that has not been sent yet. */
  #next: Promise<number> | undefined;
  #readings = { sent: 0, applied: 0 };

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
    const { checksum, now, rest } = await this.#read(CHECK, tags.map(logName));
    const [hard = 0, soft = 0] = rest.map(Number);
    return { checksum, now, latest: { hard, soft } };
  }

  /**
   * Brings the mirror up to date, by a reading that is sent after this call, and resolves with the
   * time. All who call within one turn of the event loop share that reading.
   */
  sync(): Promise<number> {
    return (this.#next ??= new Promise((resolve) => {
      setImmediate(() => {
        this.#next = undefined;
        resolve(this.#sync());
      });
    }));
  }

  /** Has every process fetch a key's entries anew. */
  recall(hash: string): Promise<void> {
    return this.#write([`copy:${hash}`]);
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

  async #sync(): Promise<number> {
    const [from, number] = [this.mirror.position, ++this.#readings.sent];
    const { checksum, floor, now, rest } = await this.#read(NEWS, [from.epoch, from.stamp]);
    // In a cluster an answer may be overtaken, and then be that of a primary that has gone.
    if (number > this.#readings.applied) {
      this.#readings.applied = number;
      this.mirror.update(from, { checksum, floor, changes: changesIn(rest) });
    }
    return now;
  }

  async #read(script: Script, args: readonly (string | number)[]): Promise<State> {
    this.requireTrust();
    const state = await this.#call(script, args).catch(this.#trip);
    if (!this.#mayHaveLostWrite(state)) return state;
    await this.clear();
    return this.#read(script, args);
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
    const all = [randomEpoch(), this.seen.epoch, this.seen.stamp, ...args];
    const reply = (await commands.run(script, this.key, all)) as unknown[];
    // A client with `stringNumbers` answers in strings.
    const [epoch = 0, stamp = 0, floor = 0, now = 0] = reply.slice(1, 5).map(Number);
    this.seen = { epoch, stamp };
    return { server: String(reply[0]), checksum: this.seen, floor, now, rest: reply.slice(5) };
  }

  readonly #trip = (error: unknown): never => {
    this.#breaker.trip(error);
    throw error;
  };
}

function changesIn([isWhole, pairs]: unknown[]): News['changes'] {
  if (Number(isWhole) === 0) return undefined;
  const list = pairs as string[];
  return list.flatMap((member, index): NonNullable<News['changes']> =>
    index % 2 === 0 ? [[member.slice(member.indexOf(':') + 1), Number(list[index + 1])]] : [],
  );
}
