import type { SourceHost } from '../../../engine/source';
import type { TagstampError } from '../../../errors';
import { performance } from '../../../node/timers';
import { Poller, type Polled } from '../../shared/poller';
import { isContinuedBy, Progress } from '../../shared/progress';
import { ReplicaPositions } from '../../shared/replica-positions';
import { digest } from '../../shared/tags';
import { Catalog } from '../database/catalog';
import { sourceFailure, type Connection } from '../database/connection';
import { Deployment } from '../database/deployment';
import { positionOf, timeOf, type Hello } from '../driver';
import { Ignored } from '../ignored';
import { ChangeStream } from './change-stream';
import { Changes } from './changes';
import { addEvent } from './events';

/** How often the checkpoint is saved, and the catalog read without a cause, in milliseconds. */
const MAINTENANCE_INTERVAL = 5000;

/** The primary is asked for its latest write at least this often, in milliseconds. */
const HELLO_INTERVAL = 250;

export interface Database {
  deployment: Deployment;
  catalog: Catalog;
}

/** What the primary has said, and when it was asked, by `performance.now()`. */
interface Asked {
  at: number;
  deployment: Deployment;
}

/** Reads the change stream, and invalidates what any writer has changed. */
export class Follower implements Polled {
  readonly poller: Poller;
  readonly oplog: ReplicaPositions;
  readonly ignored: Ignored;
  /** Absent until the first poll has succeeded. */
  database: Database | undefined;
  readonly #stream: ChangeStream;
  readonly #progress: Progress;
  #catalogReadAt = -Infinity;
  #savedAt = -Infinity;
  #asked: Asked | undefined;
  /** When a write of an unknown time last ended. */
  #askAfter = -Infinity;
  /** The time of the latest write that has waited for a poll. */
  #wanted = 0n;
  /** The stream may have run ahead of the write that it was waiting for. */
  #latestEvent = 0n;

  constructor(
    readonly connection: Connection,
    readonly host: SourceHost,
    readonly hookOtherCopies: () => Promise<void>,
  ) {
    this.poller = new Poller(host, this);
    this.oplog = new ReplicaPositions(host.lag);
    this.ignored = new Ignored(connection.settings.ignore);
    this.#stream = new ChangeStream(connection);
    this.#progress = new Progress(host.checkpoints, `mongodb ${host.index}`, /^\d+$/);
  }

  newChanges(): Changes {
    return new Changes(this.connection.settings.database, this.ignored);
  }

  /** Resolves when a write that has ended is invalidated, or the poll for that has failed. */
  catchUp(time: bigint | undefined): Promise<void> {
    if (time === undefined) this.#askAfter = performance.now();
    else this.#wanted = latestOf(this.#wanted, time);
    return this.poller.catchUp();
  }

  /** Has the next poll read the catalog. */
  doubtCatalog(): void {
    this.#catalogReadAt = -Infinity;
  }

  // As `Polled` describes them.

  get version(): string | undefined {
    return this.database?.deployment.version;
  }

  async poll(isThorough: boolean): Promise<number> {
    try {
      return await this.#poll(isThorough);
    } catch (error) {
      this.#asked = undefined;
      this.#stream.close();
      throw error;
    }
  }

  async tidy(): Promise<void> {
    if (performance.now() - this.#savedAt < MAINTENANCE_INTERVAL) return;
    this.#savedAt = performance.now();
    // The store reports its own failures, and without a checkpoint the next start only drops the entries.
    await this.#progress.save().catch(() => undefined);
  }

  disconnect(): Promise<void> {
    return this.connection.close();
  }

  async rest(): Promise<void> {
    await Promise.allSettled([this.#progress.rest(), this.connection.close()]);
    this.#stream.close();
  }

  explain(cause: unknown): TagstampError {
    return sourceFailure(
      'The cache cannot follow MongoDB, and serves nothing that was read from it',
      cause,
    );
  }

  async #poll(isThorough: boolean): Promise<number> {
    const from = await this.#progress.start();
    const [now, wanted] = [performance.now(), this.#wanted];
    // For a write whose time is known, there is no need to ask for the latest.
    const last = this.#asked;
    const isQuick =
      last && isThorough && last.at > this.#askAfter && now - last.at < HELLO_INTERVAL;
    const asked = isQuick ? last : await this.#ask();
    const { deployment } = asked;
    const { version, hello } = deployment;
    const changes = this.newChanges();
    const since = from?.version === version ? BigInt(from.point) : undefined;
    const point = await this.#readChanges(hello, since, isQuick ? wanted : 0n, changes);
    // Before the invalidation, so that no later rendering is tagged by the earlier catalog.
    const catalog = await this.#catalogFor(deployment);
    this.database = { deployment, catalog };
    // While a field was ignored, its changes have invalidated nothing.
    const environment = digest(
      JSON.stringify([catalog.fingerprint, this.ignored.names.toSorted()]),
    );
    if (!isContinuedBy(from, { version, environment })) changes.touchedDatabase();

    const tags = changes.tags();
    this.oplog.note(
      positionOf(latestOf(point, this.#latestEvent)),
      performance.now(),
      tags.length > 0,
    );
    await this.host.invalidator.invalidateChanges(tags);
    this.#progress.reach({ version, environment, point: String(point) });
    return asked.at;
  }

  async #ask(): Promise<Asked> {
    const { database, ownWritesOnly } = this.connection.settings;
    await this.hookOtherCopies();
    const at = performance.now();
    const deployment = new Deployment(
      await this.connection.run<Hello>({ hello: 1 }),
      database,
      ownWritesOnly,
    );
    if (deployment.version !== this.version) {
      this.poller.suspend();
      this.doubtCatalog();
      this.#wanted = this.#latestEvent = 0n;
    }
    return (this.#asked = { at, deployment });
  }

  /** Returns the time up to which `changes` then has all: that of the latest write, or `wanted`. */
  async #readChanges(
    { lastWrite }: Hello,
    since: bigint | undefined,
    wanted: bigint,
    changes: Changes,
  ): Promise<bigint> {
    if (!lastWrite) return 0n;
    const until = latestOf(timeOf(lastWrite.opTime.ts), wanted);
    const read = (after: bigint): Promise<boolean> =>
      this.#stream.read(after, latestOf(after, until), (event) => {
        if (addEvent(changes, event)) this.doubtCatalog();
        this.#latestEvent = timeOf(event.clusterTime);
      });
    if (since !== undefined && (await read(since))) return latestOf(since, until);

    // A read with the concern `majority` does not see the later writes yet, so they have to be waited for.
    changes.touchedDatabase();
    this.doubtCatalog();
    const { ts } = (await this.connection.run<Required<Hello>>({ hello: 1 })).lastWrite
      .majorityOpTime;
    if (await read(timeOf(ts))) return latestOf(timeOf(ts), until);
    throw new Error('Its change stream has lost events twice in a row');
  }

  async #catalogFor({ isStandalone }: Deployment): Promise<Catalog> {
    const now = performance.now();
    if (this.database && now - this.#catalogReadAt < MAINTENANCE_INTERVAL)
      return this.database.catalog;
    this.#catalogReadAt = now;
    return Catalog.read(this.connection, isStandalone).catch((error: unknown) => {
      this.doubtCatalog();
      throw error;
    });
  }
}

function latestOf(a: bigint, b: bigint): bigint {
  return a > b ? a : b;
}
