import { isThenable, type Awaitable } from '../../../node/promises';
import { NOTICE_PREFIX } from '../database/outbox-sql';
import { ChangeSet, type Change } from './change-set';

/** Hears of the application's own writes. Its promises are bounded in time, and never reject. */
export interface WriteListener {
  /** `hasEnded` is true if the changes are certainly committed or rolled back by now. */
  wrote(changes: ChangeSet, hasEnded: boolean): Awaitable<void>;
  /** For a change that no notice has told of. */
  catchUp(): Promise<void>;
}

/** The commands that can change what a query gives, without firing a trigger. */
const UNANNOUNCED = /^(?:ALTER|CREATE|DROP|DO|GRANT|REVOKE|COMMIT PREPARED)\b/;

/** What one connection's transaction has written. It is invalidated before the application goes on. */
export class SessionWrites {
  #changes = new ChangeSet();
  #hasUnannounced = false;
  /** As after `COMMIT AND CHAIN`, which ends one transaction within the next. */
  #hasCommitted = false;
  #isPrepared = false;

  constructor(readonly listeners: ReadonlySet<WriteListener>) {}

  hasUncommitted(tables: readonly string[]): boolean {
    return tables.some((label) => this.#hasUnannounced || this.#changes.has(label));
  }

  /** Returns false for a notice that is not a trigger's. */
  addNotice(text: string): boolean {
    const change = text.startsWith(NOTICE_PREFIX) && parseChange(text.slice(NOTICE_PREFIX.length));
    if (change) this.#changes.add(change);
    return Boolean(change);
  }

  addCommand(tag: string): void {
    if (UNANNOUNCED.test(tag)) this.#hasUnannounced = true;
    else if (tag === 'COMMIT') this.#hasCommitted = true;
    else if (tag === 'PREPARE TRANSACTION') this.#isPrepared = true;
  }

  /** A rollback is invalidated too, which costs a miss and needs no record of savepoints. */
  queryEnded(isInTransaction: boolean): Awaitable<void> {
    if (isInTransaction) return this.#hasCommitted ? this.mayHaveCommitted() : undefined;
    const telling = this.#tell(!this.#isPrepared);
    if (!this.#changes.isEmpty) this.#changes = new ChangeSet();
    this.#hasUnannounced = this.#hasCommitted = this.#isPrepared = false;
    return telling;
  }

  /** Keeps the changes, since some of them may be committed only later. */
  mayHaveCommitted(): Awaitable<void> {
    this.#hasCommitted = false;
    return this.#tell(false);
  }

  #tell(hasEnded: boolean): Awaitable<void> {
    if (this.#changes.isEmpty && !this.#hasUnannounced) return;
    const results = [...this.listeners].flatMap((listener) => [
      this.#changes.isEmpty ? undefined : listener.wrote(this.#changes, hasEnded),
      this.#hasUnannounced ? listener.catchUp() : undefined,
    ]);
    const pending = results.filter((result): result is Promise<void> => isThenable(result));
    if (pending.length > 0) return Promise.all(pending).then(() => undefined);
  }
}

function parseChange(json: string): Change | undefined {
  try {
    const change = JSON.parse(json) as Change;
    const hasKeys = change.keys === null || Array.isArray(change.keys);
    return typeof change.label === 'string' && hasKeys ? change : undefined;
  } catch {
    return undefined;
  }
}
