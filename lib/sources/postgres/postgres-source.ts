import { TagstampError } from '../../errors';
import { attempt, type Awaitable } from '../../node/promises';
import { performance, sleep } from '../../node/timers';
import { LONGEST_DELAY } from '../shared/poller';
import type { Source, SourceHost, SourceState } from '../../engine/source';
import { Connection, sourceFailure, type Driver } from './database/connection';
import { install, uninstall } from './database/install';
import { hookDriver, subscribe } from './hooks/driver';
import { watchForOtherCopies } from './hooks/other-copies';
import { prismaBlindSpot, prismaExtension, type PrismaExtension } from './hooks/prisma';
import { checkDriver, checkPostgresOptions } from './options';
import type { PostgresOptions, PostgresSettings } from './options';
import { ReadTracker } from './reads/read-tracker';
import { Parser } from './sql/parser';
import type { ChangeSet } from './writes/change-set';
import { Follower } from './writes/follower';

export interface PostgresSource extends Source {
  /** Gives every table its triggers. It can be repeated, also by several processes at once. */
  install: () => Promise<void>;
  /** Removes all that `install` has added. */
  uninstall: () => Promise<void>;
  /** An extension for Prisma: `prisma.$extends(db.prisma())`. */
  prisma: () => PrismaExtension;
}

/** The package `pg`. Its types are not imported, so that they need not be installed. */
interface Pg {
  Client: object;
  Pool: object;
}

// For each call to the database, in milliseconds.
const FOLLOW_TIMEOUT = 10_000;
const INSTALL_TIMEOUT = 60_000;

/**
 * A source that tags each response with the rows and tables that it has read, and invalidates them when
 * they change. `pg` is the application's own copy of the driver, so its ORM is covered.
 */
export function postgres(pg: Pg, options: PostgresOptions): PostgresSource {
  return new Postgres(checkDriver(pg), checkPostgresOptions(options));
}

class Postgres implements PostgresSource {
  readonly kind = 'postgres';
  readonly #driver: Driver;
  /** Private, so that inspecting a source does not show its password. */
  readonly #settings: PostgresSettings;
  readonly #parser = new Parser();
  #started: { host: SourceHost; follower: Follower; unsubscribe: () => void } | undefined;
  #isClosed = false;
  #hasReportedPrisma = false;

  constructor(driver: Driver, settings: PostgresSettings) {
    this.#driver = driver;
    this.#settings = settings;
    hookDriver(driver);
  }

  get version(): string | undefined {
    this.wake();
    return this.versionAt(performance.now());
  }

  get state(): SourceState {
    const state = this.#started?.follower.poller.state ?? 'idle';
    return state !== 'closed' && prismaBlindSpot() ? 'blind' : state;
  }

  get isStarting(): boolean {
    return !this.#started?.follower.database;
  }

  versionAt(arrival: number): string | undefined {
    const follower = this.#started?.follower;
    return follower?.poller.isFollowingAt(arrival) ? follower.database?.version : undefined;
  }

  wake(): void {
    this.#started?.follower.poller.wake();
  }

  caughtUp(arrival: number): Promise<void> | undefined {
    return this.#started?.follower.poller.caughtUp(arrival);
  }

  get blindSpot(): string | undefined {
    if (this.#isClosed) return 'The source has been closed.';
    const explanation = prismaBlindSpot();
    if (explanation && !this.#hasReportedPrisma) {
      this.#hasReportedPrisma = true;
      const message = `No response is stored. ${explanation}`;
      this.#started?.host.error(new TagstampError('TAGSTAMP_UNTRACKED_SQL', message));
    }
    return explanation;
  }

  start(host: SourceHost): void {
    if (this.#started) {
      const message = 'A source in sources belongs to a cache already. Call postgres() for each.';
      throw new TagstampError('TAGSTAMP_INVALID_OPTION', message);
    }
    // The last cache may have been closed since this source was made.
    hookDriver(this.#driver);
    const { ignore } = this.#settings;
    const hookOtherCopies = watchForOtherCopies(host);
    const beforePoll = (): Promise<void> => this.#parser.ready.then(hookOtherCopies);
    const follower = new Follower(this.#connect(FOLLOW_TIMEOUT), host, ignore, beforePoll);
    const reads = new ReadTracker(follower, host, this.#parser, new Set(ignore), this.#driver);
    const unsubscribe = subscribe(this, reads, {
      wrote: (changes, hasEnded) => invalidateOwn(changes, hasEnded, follower),
      catchUp: () => this.#catchUp(),
      mayHaveMissed: (texts) => reads.mayWrite(texts),
    });
    this.#started = { host, follower, unsubscribe };
    follower.poller.wake();
  }

  readonly install = async (): Promise<void> => {
    await this.#change('db.install()', (connection) => install(connection, this.#settings.ignore));
    await this.#started?.follower.poller.catchUp();
  };

  readonly uninstall = async (): Promise<void> => {
    await this.#change('db.uninstall()', uninstall);
    await this.#started?.follower.poller.catchUp();
  };

  readonly prisma = prismaExtension;

  async close(): Promise<void> {
    this.#isClosed = true;
    this.#started?.unsubscribe();
    await this.#started?.follower.close();
  }

  /** After `LONGEST_DELAY`, a follower that has not caught up lets nothing be served. */
  async #catchUp(): Promise<void> {
    await Promise.race([
      this.#started?.follower.poller.catchUp(),
      sleep(LONGEST_DELAY, { ref: false }),
    ]);
  }

  async #change(caller: string, work: (connection: Connection) => Promise<void>): Promise<void> {
    const connection = this.#connect(INSTALL_TIMEOUT);
    try {
      await work(connection);
    } catch (error) {
      throw sourceFailure(`${caller} failed`, error);
    } finally {
      await connection.close();
    }
  }

  #connect(timeout: number): Connection {
    return new Connection(this.#driver, this.#settings.config, timeout);
  }
}

/** If this fails, the query still resolves: it has been committed. The follower finds it in the outbox. */
function invalidateOwn(changes: ChangeSet, hasEnded: boolean, follower: Follower): Awaitable<void> {
  const { host } = follower;
  return attempt(
    () => host.invalidate(changes.tags()),
    () => follower.noteInvalidated(hasEnded ? changes.ids : []),
    (error) => host.error(error),
  );
}
