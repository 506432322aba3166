import { LRUCache } from 'lru-cache';
import type { SourceHost } from '../../../engine/source';
import type { TagstampError } from '../../../errors';
import { attempt, type Awaitable } from '../../../node/promises';
import { performance } from '../../../node/timers';
import { ChangeSet, type Change } from '../../shared/change-set';
import { Poller, type Polled } from '../../shared/poller';
import { isContinuedBy, Progress } from '../../shared/progress';
import { ReplicaPositions } from '../../shared/replica-positions';
import { Catalog, type CatalogRows } from '../database/catalog';
import { catalogQuery, type Identity } from '../database/catalog-sql';
import { sourceFailure, type Connection } from '../database/connection';
import { IgnoredColumns } from '../database/ignored-columns';
import { ViewDefinitions } from '../database/view-definitions';
import { TAGS } from '../tags';
import { maintain, poll } from './poll';
import { SchemaWatcher } from './schema-watcher';

/** How often the checkpoint is saved and the outbox pruned, in milliseconds. */
const MAINTENANCE_INTERVAL = 5000;

/** Failed maintenance is reported after so many tries in a row. */
const MAINTENANCE_TRIES = 3;

/** PostgreSQL has written out an asynchronous commit after so many milliseconds, by default. */
const WRITE_DELAY = 1000;

/** What is known of the database. All of it holds for as long as `fingerprints` stays the same. */
export interface Database extends Identity {
  version: string;
  fingerprints: string;
  catalog: Catalog;
  ignoredColumns: IgnoredColumns;
  views: ViewDefinitions;
}

/** Polls the outbox and the schema, and invalidates what any writer has changed. */
export class Follower implements Polled {
  readonly poller: Poller;
  readonly wal: ReplicaPositions;
  /** Absent until the first poll has succeeded. */
  database: Database | undefined;
  /** True once a replica has been seen. */
  hasReplicas = false;
  readonly #schema: SchemaWatcher;
  readonly #progress: Progress;
  #maintainedAt = -Infinity;
  #failedMaintenances = 0;
  /** The ids of the changes that this process has made, and invalidated after their commit. */
  readonly #invalidated = new LRUCache<string, true>({ max: 10_000 });

  constructor(
    readonly connection: Connection,
    readonly host: SourceHost,
    readonly ignored: readonly string[],
    readonly beforePoll: () => Promise<void>,
  ) {
    this.poller = new Poller(host, this);
    // Released processes name the checkpoint by the source's place.
    this.#progress = new Progress(host.checkpoints, String(host.index), /^\d+:\d+:[\d,]*$/);
    this.wal = new ReplicaPositions(host.lag);
    this.#schema = new SchemaWatcher(connection, ignored);
  }

  /** For the application's own write. If this fails, its query still resolves, and a poll finds it. */
  invalidateOwn(changes: ChangeSet, hasEnded: boolean): Awaitable<void> {
    // With replicas, the poll invalidates it again: only then is it known how far a replica must be.
    const ids = hasEnded && this.host.lag === 0 ? changes.ids : [];
    return attempt(
      () => this.host.invalidator.invalidateChanges(this.#tagsOf(changes)),
      () => ids.forEach((id) => this.#invalidated.set(id, true)),
      (error) => this.host.events.error(error),
    );
  }

  // As `Polled` describes them.

  get version(): string | undefined {
    return this.database?.version;
  }

  async poll(isThorough: boolean): Promise<number> {
    await this.beforePoll();
    const from = await this.#progress.start();
    const [schema, sentAt] = [this.#schema, performance.now()];
    const stamp = schema.question(sentAt, isThorough);
    const latest = await poll(this.connection, {
      since: from?.point,
      needsWal: this.host.lag > 0,
      stamp,
    });
    const { generation, snapshot, database, server, wal } = latest;
    const {
      schema: fingerprint,
      environment,
      untracked,
    } = await schema.check(latest, sentAt, stamp);
    const version = `postgres ${generation} ${fingerprint}`;
    this.hasReplicas ||= latest.hasReplicas;

    const fingerprints = [version, environment, untracked].join();
    if (fingerprints !== this.database?.fingerprints) {
      this.poller.suspend();
      const rows = await this.connection.run<CatalogRows>(catalogQuery(this.ignored));
      const views = new ViewDefinitions(rows.relations);
      await views.readSome(this.connection);
      const catalog = new Catalog(rows);
      const ignoredColumns = new IgnoredColumns(catalog, this.ignored);
      this.database = {
        version,
        fingerprints,
        catalog,
        ignoredColumns,
        views,
        database,
        server,
      };
    }

    const isSame = isContinuedBy(from, { version, environment });
    const tags =
      isSame && !latest.hasGap ? this.#tagsOf(this.#othersIn(latest.changes)) : [TAGS.all];
    if (wal) this.#noteWal(wal, tags.length > 0);
    await this.host.invalidator.invalidateChanges(tags);
    this.#progress.reach({ version, environment, point: snapshot });
    return schema.checkedAt;
  }

  async tidy(): Promise<void> {
    const now = performance.now();
    try {
      await this.database?.views.readSome(this.connection);
      if (now - this.#maintainedAt < MAINTENANCE_INTERVAL) return;
      this.#maintainedAt = now;
      await this.#progress.save();
      await maintain(this.connection);
      this.#failedMaintenances = 0;
    } catch (cause) {
      if (++this.#failedMaintenances !== MAINTENANCE_TRIES) return;
      this.host.events.error(
        sourceFailure('The cache cannot look after its outbox in PostgreSQL', cause),
      );
    }
  }

  disconnect(): Promise<void> {
    return this.connection.close();
  }

  async rest(): Promise<void> {
    await Promise.allSettled([this.#progress.rest(), this.connection.close()]);
  }

  explain(cause: unknown): TagstampError {
    const what = 'The cache cannot follow PostgreSQL, and serves nothing that was read from it';
    return sourceFailure(what, cause);
  }

  #noteWal([inserted, written]: [number, number], hasChanges: boolean): void {
    const now = performance.now();
    // The log may end in records that are no commit, which a quiet primary is slow to send.
    this.wal.lower(now - WRITE_DELAY, written);
    this.wal.note(inserted, now, hasChanges);
  }

  #tagsOf(changes: ChangeSet): string[] {
    return changes.tags(TAGS, (table) => this.database?.ignoredColumns.in(table));
  }

  /** Those that this process has not invalidated already. */
  #othersIn(changes: readonly Change[]): ChangeSet {
    const others = new ChangeSet();
    for (const change of changes) {
      if (change.id === null || !this.#invalidated.delete(change.id)) others.add(change);
    }
    return others;
  }
}
