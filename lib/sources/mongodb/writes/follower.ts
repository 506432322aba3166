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

export interface Database {
  deployment: Deployment;
  catalog: Catalog;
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

  /** Has the next poll read the catalog. */
  doubtCatalog(): void {
    this.#catalogReadAt = -Infinity;
  }

  // As `Polled` describes them.

  get version(): string | undefined {
    return this.database?.deployment.version;
  }

  async poll(isThorough: boolean): Promise<number> {
    // Looking for copies is slow, and a write waits for a thorough poll.
    if (!isThorough) await this.hookOtherCopies();
    try {
      return await this.#poll();
    } catch (error) {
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

  async #poll(): Promise<number> {
    const { database: name, ignore, ownWritesOnly } = this.connection.settings;
    const from = await this.#progress.start();
    const sentAt = performance.now();
    const hello = await this.connection.run<Hello>({ hello: 1 });
    const deployment = new Deployment(hello, name, ownWritesOnly);
    const { version } = deployment;
    if (version !== this.version) {
      this.poller.suspend();
      this.doubtCatalog();
    }

    const changes = this.newChanges();
    const point = await this.#readChanges(
      hello,
      from?.version === version ? BigInt(from.point) : undefined,
      changes,
    );
    // Before the invalidation, so that no later rendering is tagged by the earlier catalog.
    const catalog = await this.#catalogFor(deployment);
    this.database = { deployment, catalog };
    // While a field was ignored, its changes have invalidated nothing.
    const environment = digest(JSON.stringify([catalog.fingerprint, ignore.toSorted()]));
    if (!isContinuedBy(from, { version, environment })) changes.touchedDatabase();

    const tags = changes.tags();
    this.oplog.note(
      positionOf(this.#latestEvent > point ? this.#latestEvent : point),
      performance.now(),
      tags.length > 0,
    );
    await this.host.invalidator.invalidateChanges(tags);
    this.#progress.reach({ version, environment, point: String(point) });
    return sentAt;
  }

  /** Returns the time of the latest write, up to which `changes` then has all. */
  async #readChanges(
    { lastWrite }: Hello,
    since: bigint | undefined,
    changes: Changes,
  ): Promise<bigint> {
    if (!lastWrite) return 0n;
    const latest = timeOf(lastWrite.opTime.ts);
    const read = (after: bigint): Promise<boolean> =>
      this.#stream.read(after, latest, (event) => {
        if (addEvent(changes, event)) this.doubtCatalog();
        this.#latestEvent = timeOf(event.clusterTime);
      });
    if (since !== undefined && (await read(since))) return latest;

    // A read with the concern `majority` does not see the later writes yet, so they have to be waited for.
    changes.touchedDatabase();
    this.doubtCatalog();
    this.#stream.close();
    if (await read(timeOf(lastWrite.majorityOpTime.ts))) return latest;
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
