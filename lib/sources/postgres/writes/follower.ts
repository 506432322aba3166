import { LRUCache } from 'lru-cache';
import { outsideRendering } from '../../../core/ambient/ambient-rendering';
import { clearTimeout, performance, setTimeout } from '../../../node/timers';
import type { SourceHost } from '../../source';
import { Catalog, type CatalogRows } from '../database/catalog';
import { CATALOG, type Identity } from '../database/catalog-sql';
import { sourceFailure, type Connection } from '../database/connection';
import { DATABASE_TAG } from '../tags';
import { ChangeSet, type Change } from './change-set';
import { maintain, poll, type Poll } from './poll';

/** Entries are served only while the latest poll is younger than this, in milliseconds. */
export const LONGEST_DELAY = 1000;

/** Between polls, in milliseconds. */
const INTERVAL = 250;

/** How often the checkpoint is saved and the outbox pruned, in milliseconds. */
const MAINTENANCE_INTERVAL = 5000;

/** What is known of the database. All of it holds for as long as `version` stays the same. */
export interface Database extends Identity {
  version: string;
  catalog: Catalog;
}

/** Every write that `snapshot` sees has been invalidated. */
interface Position {
  version: string;
  snapshot: string;
}

/** Polls the outbox and the schema, and invalidates what any writer has changed. */
export class Follower {
  /** Absent until the first poll has succeeded. */
  database: Database | undefined;
  #position: Position | undefined;
  #latest: Poll | undefined;
  /** When the latest poll that succeeded was sent, by `performance.now()`. */
  #followedAt = -Infinity;
  #maintainedAt = -Infinity;
  #checkpoint = '';
  /** The ids of the changes that this process has made, and invalidated after their commit. */
  readonly #invalidated = new LRUCache<string, true>({ max: 10_000 });
  #running = Promise.resolve();
  #next: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;
  /** Present while polls fail. */
  #outage: { since: number; isReported: boolean } | undefined;
  #isClosed = false;

  constructor(
    readonly connection: Connection,
    readonly host: SourceHost,
    readonly beforePoll: () => Promise<void>,
  ) {}

  /** Absent if a write may have gone unnoticed for longer than is promised. */
  get version(): string | undefined {
    const isFollowing = performance.now() - this.#followedAt < LONGEST_DELAY;
    return isFollowing ? this.database?.version : undefined;
  }

  /** Resolves when all earlier commits have been invalidated, or the poll for that has failed. */
  catchUp(): Promise<void> {
    this.#next ??= outsideRendering(async () => {
      await this.#running;
      this.#next = undefined;
      return (this.#running = this.#followAndSchedule());
    });
    return this.#next;
  }

  noteInvalidated(ids: readonly string[]): void {
    for (const id of ids) this.#invalidated.set(id, true);
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    clearTimeout(this.#timer);
    await this.connection.close();
    await this.#running;
    this.#followedAt = -Infinity;
    await Promise.all([this.#saveCheckpoint().catch(() => undefined), this.connection.close()]);
  }

  async #followAndSchedule(): Promise<void> {
    clearTimeout(this.#timer);
    if (this.#isClosed) return;
    await this.#follow().then(
      () => (this.#outage = undefined),
      (cause: unknown) => this.#failed(cause),
    );
    // All processes poll at the same moments, so that a page is not invalidated by each in turn.
    const delay = INTERVAL - (Date.now() % INTERVAL);
    this.#timer = setTimeout(() => void this.catchUp(), delay).unref();
  }

  /** Reports an outage once, when it has lasted. A new application has that long to call `install`. */
  #failed(cause: unknown): void {
    this.#followedAt = -Infinity;
    const what = 'The cache cannot follow PostgreSQL, and serves nothing that was read from it';
    const outage = (this.#outage ??= { since: performance.now(), isReported: false });
    const hasLasted = performance.now() - outage.since > 2 * LONGEST_DELAY;
    if (!hasLasted || outage.isReported || this.#isClosed) return;
    outage.isReported = true;
    this.host.error(sourceFailure(what, cause));
  }

  async #follow(): Promise<void> {
    await this.beforePoll();
    const from = this.#position ?? parsePosition(await this.host.loadCheckpoint());
    const sentAt = performance.now();
    const latest = (this.#latest = await poll(this.connection, from?.snapshot, this.#latest));
    const { generation, fingerprint, snapshot, database, server } = latest;
    const version = `postgres ${generation} ${fingerprint}`;
    if (version !== this.database?.version) {
      this.#followedAt = -Infinity;
      const catalog = new Catalog(await this.connection.run<CatalogRows>(CATALOG));
      this.database = { version, catalog, database, server };
    }

    const isContinuous = from?.version === version && !latest.hasGap;
    const tags = isContinuous ? this.#tagsOf(latest.changes) : [DATABASE_TAG];
    if (tags.length > 0) await this.host.invalidate(tags);
    this.#position = { version, snapshot };
    this.#followedAt = sentAt;

    if (sentAt - this.#maintainedAt < MAINTENANCE_INTERVAL) return;
    this.#maintainedAt = sentAt;
    await this.#saveCheckpoint();
    await maintain(this.connection);
  }

  #tagsOf(changes: readonly Change[]): string[] {
    const others = new ChangeSet();
    for (const change of changes) {
      if (change.id === null || !this.#invalidated.delete(change.id)) others.add(change);
    }
    return others.tags();
  }

  /** Lets a process that starts later go on from here, and so keep the store's entries. */
  async #saveCheckpoint(): Promise<void> {
    if (!this.#position) return;
    const text = `${this.#position.snapshot} ${this.#position.version}`;
    if (text === this.#checkpoint) return;
    await this.host.saveCheckpoint(text);
    this.#checkpoint = text;
  }
}

function parsePosition(checkpoint = ''): Position | undefined {
  const [, snapshot, version] = /^(\d+:\d+:[\d,]*) (.+)$/.exec(checkpoint) ?? [];
  return snapshot && version ? { snapshot, version } : undefined;
}
