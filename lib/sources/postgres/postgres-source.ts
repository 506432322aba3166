import type { Source, SourceHost } from '../../engine/source';
import { within } from '../../node/timers';
import { PolledSource } from '../shared/polled-source';
import { LONGEST_DELAY, type Poller } from '../shared/poller';
import { Connection, sourceFailure, type Driver } from './database/connection';
import { install, uninstall } from './database/install';
import { copies, hookDriver, subscribers } from './hooks/driver';
import { prismaBlindSpot, prismaExtension, type PrismaExtension } from './hooks/prisma';
import { checkDriver, checkPostgresOptions } from './options';
import type { PostgresOptions, PostgresSettings } from './options';
import { ReadTracker } from './reads/read-tracker';
import { Parser } from './sql/parser';
import { TAGS } from './tags';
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

class Postgres extends PolledSource implements PostgresSource {
  readonly kind = 'postgres';
  readonly tagPrefix = TAGS.all;
  readonly prisma = prismaExtension;
  protected override readonly unseenReads = prismaBlindSpot;
  readonly #driver: Driver;
  /** Private, so that inspecting a source does not show its password. */
  readonly #settings: PostgresSettings;
  readonly #parser = new Parser();
  #unsubscribe: (() => void) | undefined;

  constructor(driver: Driver, settings: PostgresSettings) {
    super();
    this.#driver = driver;
    this.#settings = settings;
    hookDriver(driver);
  }

  readonly install = (): Promise<void> =>
    this.#change('db.install()', (connection) => install(connection, this.#settings.ignore));

  readonly uninstall = (): Promise<void> => this.#change('db.uninstall()', uninstall);

  override close(): Promise<void> {
    this.#unsubscribe?.();
    return super.close();
  }

  protected follow(host: SourceHost): Poller {
    // The last cache may have been closed since this source was made.
    hookDriver(this.#driver);
    const { ignore } = this.#settings;
    const hookOtherCopies = copies.watch(host);
    const beforePoll = (): Promise<void> => this.#parser.ready.then(hookOtherCopies);
    const follower = new Follower(this.#connect(FOLLOW_TIMEOUT), host, ignore, beforePoll);
    const reads = new ReadTracker(follower, host, this.#parser, new Set(ignore), this.#driver);
    this.#unsubscribe = subscribers.add(this, reads, {
      wrote: (changes, hasEnded) => follower.invalidateOwn(changes, hasEnded),
      // After that long, a source that has not caught up lets nothing be served.
      catchUp: () => within(LONGEST_DELAY, follower.poller.catchUp(), undefined),
      mayHaveMissed: (texts) => reads.mayWrite(texts),
    });
    return follower.poller;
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
    await this.catchUp();
  }

  #connect(timeout: number): Connection {
    return new Connection(this.#driver, this.#settings.config, timeout);
  }
}
