import { attempt } from '../../../node/promises';
import { setTimeout, within } from '../../../node/timers';
import { getOrInsert, tried } from '../../../util';
import { LONGEST_DELAY } from '../../shared/poller';
import { collectionOf } from '../commands';
import type { Operation } from '../hooks/operation';
import type { Changes } from './changes';
import { addCommand } from './commands';
import type { Follower } from './follower';

/** A write that has brought no answer may still be running. Milliseconds, after which it is invalidated again. */
const REPEATS = [1000, 5000, 30_000, 300_000];

/** Invalidates the application's writes before they resolve. */
export class OwnWrites {
  /** What each session's open transaction may have changed. */
  readonly #transactions = new WeakMap<object, Changes>();

  constructor(readonly follower: Follower) {}

  /** Call it once a write has been answered, or has failed. It is bounded in time, and never rejects. */
  async ended(operation: Operation, isAnswered: boolean): Promise<void> {
    const { kind, session } = operation;
    if (kind === 'commit') {
      const changes = session && this.#transactions.get(session);
      // A commit without an answer is tried again.
      if (session && isAnswered) this.#transactions.delete(session);
      if (changes) await this.#invalidate(operation, () => changes, isAnswered);
    } else if (!this.#concerns(operation)) return;
    else if (session && operation.isInTransaction) {
      this.#add(
        operation,
        getOrInsert(this.#transactions, session, () => this.follower.newChanges()),
      );
    } else
      await this.#invalidate(
        operation,
        () => this.#add(operation, this.follower.newChanges()),
        isAnswered,
      );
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

  #add(operation: Operation, changes: Changes): Changes {
    const catalog = this.follower.database?.catalog;
    const known = catalog?.get(collectionOf(operation.command) ?? '');
    // A command that cannot be serialized again has been changed since, or was never sent.
    const command = tried(() => operation.asSent()) ?? {};
    addCommand(changes, command, !known || known.options.collation !== undefined);
    return changes;
  }

  /** The change stream tells exactly what has changed. If it does not in time, `guess` says what may have. */
  async #invalidate(
    operation: Operation,
    guess: () => Changes,
    isAnswered: boolean,
  ): Promise<void> {
    const { follower } = this;
    if (operation.kind === 'other') follower.doubtCatalog();
    follower.poller.wake();
    const isStreamed = !follower.database?.deployment.isStandalone && operation.isCommittedAtOnce;
    const isPolled = (isStreamed || operation.kind === 'other') && (await this.#poll());
    const { deployment } = follower.database ?? {};
    if (isPolled && !deployment?.isStandalone && deployment?.roleOf(operation.hello) === 'primary')
      return;

    const tags = guess().tags();
    const { invalidator, events } = follower.host;
    const invalidate = async (): Promise<void> =>
      attempt(
        () => invalidator.invalidateChanges(tags),
        () => undefined,
        (error) => events.error(error),
      );
    if (!isAnswered && deployment?.isStandalone)
      for (const delay of REPEATS) setTimeout(() => void invalidate(), delay).unref();
    await invalidate();
  }

  /** Resolves with true if a poll that was sent after the call has succeeded. */
  async #poll(): Promise<boolean> {
    const { poller } = this.follower;
    const isFailing = (): boolean => poller.state === 'failing' || poller.state === 'closed';
    return (
      !isFailing() &&
      within(
        LONGEST_DELAY,
        poller.catchUp().then(() => !isFailing()),
        false,
      )
    );
  }
}
