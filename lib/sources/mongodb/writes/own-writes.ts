import { attempt } from '../../../node/promises';
import { setTimeout, within } from '../../../node/timers';
import { getOrInsert, tried } from '../../../util';
import { LONGEST_DELAY } from '../../shared/poller';
import { collectionOf } from '../commands';
import type { Operation } from '../hooks/operation';
import type { Changes } from './changes';
import { addCommand } from './commands';
import type { Follower } from './follower';

/** A write without an answer may still be running. Milliseconds, after which it is invalidated again. */
const [FIRST_REPEAT, LATER_REPEATS] = [100, [1000, 5000, 30_000, 300_000]];

/** Invalidates the application's writes before they resolve. */
export class OwnWrites {
  /** What each session's open transaction may have changed. */
  readonly #transactions = new WeakMap<object, Changes>();
  /** The tags that are waiting for their first repeat. */
  readonly #unanswered = new Set<string>();

  constructor(readonly follower: Follower) {}

  /**
   * Call it once a write has been answered, or has failed. `isOver` is false if it may still be running, and
   * `time` is its place in the oplog. It is bounded in time, and never rejects.
   */
  async ended(operation: Operation, isOver: boolean, time: bigint | undefined): Promise<void> {
    const { kind, session } = operation;
    const { follower } = this;
    const committed = kind === 'commit' && session ? this.#transactions.get(session) : undefined;
    if (kind === 'commit' ? !committed : !this.#concerns(operation)) return;
    if (!committed && session && operation.isInTransaction) {
      this.#add(
        operation,
        getOrInsert(this.#transactions, session, () => follower.newChanges()),
      );
      return;
    }
    // A commit without an answer is tried again.
    if (session && isOver) this.#transactions.delete(session);
    if (await this.#isStreamed(operation, time)) return;

    const tags = (committed ?? this.#add(operation, follower.newChanges())).tags();
    if (!isOver && follower.database?.deployment.isStandalone) this.#repeat(tags);
    await this.#invalidate(tags);
  }

  /** A command on another database may write to this one, as `$out` and `renameCollection` do. */
  #concerns({ kind, command, database, hello }: Operation): boolean {
    const { connection, ignored, database: known } = this.follower;
    const { deployment } = known ?? {};
    // A standalone server that has restarted looks like another one.
    if (deployment?.isStandalone === false && deployment.roleOf(hello) === 'stranger') return false;
    if (database !== connection.settings.database)
      return database === 'admin' || 'aggregate' in command;
    return kind !== 'write' || !ignored.has(collectionOf(command) ?? '');
  }

  /** Adds what an operation may have changed, going by its text. */
  #add(operation: Operation, changes: Changes): Changes {
    const known = this.follower.database?.catalog.get(collectionOf(operation.command) ?? '');
    const hasCollation = !known || known.options.collation !== undefined;
    const isAdded = tried(() => (addCommand(changes, operation.asSent(), hasCollation), true));
    if (!isAdded) changes.touchedDatabase();
    return changes;
  }

  /** Resolves with true if the change stream, which tells exactly what has changed, has had the write in time. */
  async #isStreamed(operation: Operation, time: bigint | undefined): Promise<boolean> {
    const { follower } = this;
    const { poller } = follower;
    const mayChangeCatalog = operation.kind === 'other';
    if (mayChangeCatalog) follower.doubtCatalog();
    const isBehind = poller.state === 'late' && follower.database !== undefined;
    const isFailing = (): boolean => poller.state === 'failing' || poller.state === 'closed';
    const isSoon = !follower.database?.deployment.isStandalone && operation.isCommittedAtOnce;
    poller.wake();
    if (isBehind || isFailing() || !(isSoon || mayChangeCatalog)) return false;

    const isPrimary = (): boolean =>
      follower.database?.deployment.roleOf(operation.hello) === 'primary';
    const polled = follower.catchUp(isPrimary() ? time : undefined).then(() => !isFailing());
    const isPolled = await within(LONGEST_DELAY, polled, false);
    return isPolled && isPrimary() && !follower.database?.deployment.isStandalone;
  }

  async #invalidate(tags: string[]): Promise<void> {
    const { invalidator, events } = this.follower.host;
    await attempt(
      () => invalidator.invalidateChanges(tags),
      () => undefined,
      (error) => events.error(error),
    );
  }

  #repeat(tags: readonly string[]): void {
    const isFirst = this.#unanswered.size === 0;
    for (const tag of tags) this.#unanswered.add(tag);
    if (!isFirst) return;
    setTimeout(() => {
      const all = [...this.#unanswered];
      this.#unanswered.clear();
      for (const delay of [0, ...LATER_REPEATS])
        setTimeout(
          () => this.follower.poller.state !== 'closed' && void this.#invalidate(all),
          delay,
        ).unref();
    }, FIRST_REPEAT).unref();
  }
}
