import type { Checksum } from '../../checksum';
import type { LogClock } from '../../store';
import type { Client } from '../clients/client';
import { CircuitBreaker } from '../connection/circuit-breaker';
import type { Script } from '../connection/commands';
import type { Connection } from '../connection/connection';
import type { RedisSettings } from '../options';
import { LogCalls, type Arguments, type State } from './calls';
import { LastWrite } from './last-write';
import { CHECK, CLEAR, INVALIDATE } from './scripts';

/** A script blocks the server, so a long list of tags goes in parts. */
const MEMBERS_PER_SCRIPT = 2000;

export function logKeyOf(prefix: string): string {
  return `${prefix}tag-log`;
}

/** The tag log in Redis. After a failed invalidation, reads throw until a retry succeeds. */
export class RedisLog {
  readonly #calls: LogCalls;
  readonly #breaker: CircuitBreaker;
  /** Pending writes, each of which may take many calls. */
  readonly #writes = new Set<Promise<void>>();
  readonly #backlog = new Backlog();
  readonly #lastWrite = new LastWrite(() => void this.read(CHECK, []).catch(() => undefined));

  constructor(
    readonly connection: Connection,
    readonly settings: RedisSettings,
  ) {
    const key = logKeyOf(settings.prefix);
    this.#calls = new LogCalls(key, settings.detectRollback);
    const probe = (client: Client): Promise<State> => this.#calls.run(client, CHECK, []);
    this.#breaker = new CircuitBreaker(
      connection,
      () => key,
      probe,
      async () => {
        if (this.#lastWrite.isLostTo(await connection.run(probe))) this.#backlog.add('all');
        await this.#deliver();
      },
    );
  }

  get seen(): Checksum {
    return this.#calls.seen;
  }

  get clock(): LogClock {
    return { position: this.seen, start: this.#calls.start };
  }

  /** Throws while the circuit breaker is open. */
  requireHealthy(): void {
    this.#breaker.requireClosed();
  }

  async read(script: Script, args: Arguments): Promise<State> {
    this.requireHealthy();
    const state = await this.#call(script, args).catch(this.#trip);
    if (!this.#lastWrite.isLostTo(state)) return state;
    await this.write('all');
    return this.read(script, args);
  }

  /** If this rejects, the change is retried when Redis recovers. */
  write(change: Change): Promise<void> {
    const writing = this.#write(change).finally(() => this.#writes.delete(writing));
    this.#writes.add(writing);
    return writing;
  }

  async close(): Promise<void> {
    await Promise.allSettled(this.#writes);
    // A last retry. The callers have already been told that these invalidations failed.
    await this.#deliver().catch(() => undefined);
    await this.connection.close();
    this.#lastWrite.stop();
  }

  async #write(change: Change): Promise<void> {
    try {
      if (this.#breaker.isUnreachable) this.requireHealthy();
      if (!this.connection.isReady) await this.connection.connected();
      await this.#send(change);
    } catch (error) {
      this.#backlog.add(change);
      this.#trip(error);
    }
  }

  #deliver(): Promise<void> {
    return this.#backlog.deliver((change) => this.#send(change));
  }

  async #send(change: Change): Promise<void> {
    if (change === 'all') return this.#record('', await this.#call(CLEAR, []));
    for (let start = 0; start < change.length; start += MEMBERS_PER_SCRIPT) {
      const members = change.slice(start, start + MEMBERS_PER_SCRIPT);
      const state = await this.#call(INVALIDATE, [this.settings.maxTags, ...members]);
      if (this.#lastWrite.isLostTo(state)) return this.#send('all');
      this.#record(members[0] as string, state);
    }
  }

  #record(member: string, state: State): void {
    this.#calls.wrote(member, state.checksum);
    this.#lastWrite.record(state);
  }

  #call(script: Script, args: Arguments): Promise<State> {
    return this.connection.run((client) => this.#calls.run(client, script, args));
  }

  readonly #trip = (error: unknown): never => {
    this.#breaker.trip(error);
    throw error;
  };
}

/** An invalidation: the log's members to stamp, or everything. */
export type Change = readonly string[] | 'all';

/** Beyond this, the backlog collapses into one `clear()`. */
const MOST_MEMBERS = 10_000;

/** The invalidations that Redis has not confirmed. */
class Backlog {
  #members: Set<string> | 'all' = new Set();

  add(change: Change): void {
    if (this.#members === 'all') return;
    if (change !== 'all') for (const member of change) this.#members.add(member);
    if (change === 'all' || this.#members.size > MOST_MEMBERS) this.#members = 'all';
  }

  async deliver(send: (change: Change) => Promise<void>): Promise<void> {
    const change = this.#members === 'all' ? 'all' : [...this.#members];
    if (change.length === 0) return;
    this.#members = new Set();
    try {
      await send(change);
    } catch (error) {
      this.add(change);
      throw error;
    }
  }
}
