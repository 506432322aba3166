import { isThenable, type Awaitable } from '../../../node/promises';
import { tried } from '../../../util';
import { ChangeSet, type Change } from '../../shared/change-set';
import { NOTICE_PREFIX } from '../database/outbox-sql';

/** Hears of the application's own writes. Its promises are bounded in time, and never reject. */
export interface WriteListener {
  /** `hasEnded` is true if the changes are certainly committed or rolled back by now. */
  wrote(changes: ChangeSet, hasEnded: boolean): Awaitable<void>;
  /** For a change that no notice has told of. */
  catchUp(): Promise<void>;
  /** True if one of these statements writes to a table that has triggers, or may do so. */
  mayHaveMissed(texts: readonly (string | undefined)[]): boolean;
}

/** The commands that can change what a query gives, without firing a trigger. */
const UNANNOUNCED = /^(?:ALTER|CREATE|DROP|DO|GRANT|REVOKE|COMMIT PREPARED)\b/;

/** The commands that have changed rows, unless they count none. */
const WRITING = /^(?:INSERT|UPDATE|DELETE|MERGE|COPY|TRUNCATE)\b(?!.* 0$)/;

/** Of a longer transaction, only so many statements are remembered. */
const MOST_TEXTS = 50;

/** What one connection's transaction has written. It is invalidated before the application goes on. */
export class SessionWrites {
  /** Counts the triggers' notices. */
  notices = 0;
  #changes = new ChangeSet();
  #hasUnannounced = false;
  /** As after `COMMIT AND CHAIN`, which ends one transaction within the next. */
  #hasCommitted = false;
  #isPrepared = false;
  #hasWritten = false;
  /** The texts of the queries since the connection was last idle. `undefined` may be any statement. */
  #texts: (string | undefined)[] = [];

  constructor(readonly listeners: ReadonlySet<WriteListener>) {}

  hasUncommitted(tables: readonly string[]): boolean {
    if (tables.length === 0) return false;
    const isUnknown =
      this.#hasUnannounced || [...this.listeners].some((it) => this.#lacksNotice(it));
    return isUnknown || tables.some((label) => this.#changes.has(label));
  }

  /** Returns false for a notice that is not a trigger's. */
  addNotice(text: string): boolean {
    const change = text.startsWith(NOTICE_PREFIX) && parseChange(text.slice(NOTICE_PREFIX.length));
    if (!change) return false;
    this.#changes.add(change);
    this.notices += 1;
    return true;
  }

  addQuery(text: string | undefined, isFirst: boolean): void {
    if (isFirst) this.#texts = [];
    if (this.#texts.length < MOST_TEXTS) this.#texts.push(text);
    else this.#texts[0] = undefined;
  }

  addCommand(tag: string): void {
    if (WRITING.test(tag)) this.#hasWritten = true;
    else if (UNANNOUNCED.test(tag)) this.#hasUnannounced = true;
    else if (tag === 'COMMIT') this.#hasCommitted = true;
    else if (tag === 'PREPARE TRANSACTION') this.#isPrepared = true;
  }

  /** A rollback is invalidated too, which costs a miss and needs no record of savepoints. */
  queryEnded(isInTransaction: boolean): Awaitable<void> {
    if (isInTransaction) return this.#hasCommitted ? this.mayHaveCommitted() : undefined;
    const telling = this.#tell(!this.#isPrepared);
    if (!this.#changes.isEmpty) this.#changes = new ChangeSet();
    this.#hasUnannounced = this.#hasCommitted = this.#isPrepared = this.#hasWritten = false;
    return telling;
  }

  /** Keeps the changes, since some of them may be committed only later. */
  mayHaveCommitted(): Awaitable<void> {
    this.#hasCommitted = false;
    return this.#tell(false);
  }

  /** A pooler or a proxy may drop notices. The outbox then has to be asked. */
  #lacksNotice(listener: WriteListener): boolean {
    return this.#hasWritten && this.#changes.isEmpty && listener.mayHaveMissed(this.#texts);
  }

  #tell(hasEnded: boolean): Awaitable<void> {
    if (this.#changes.isEmpty && !this.#hasUnannounced && !this.#hasWritten) return;
    const results = [...this.listeners].flatMap((listener) => [
      this.#changes.isEmpty ? undefined : listener.wrote(this.#changes, hasEnded),
      this.#hasUnannounced || this.#lacksNotice(listener) ? listener.catchUp() : undefined,
    ]);
    const pending = results.filter((result): result is Promise<void> => isThenable(result));
    if (pending.length > 0) return Promise.all(pending).then(() => undefined);
  }
}

function parseChange(json: string): Change | undefined {
  const change = tried(() => JSON.parse(json) as Change | null);
  const hasKeys = change?.keys === null || Array.isArray(change?.keys);
  return typeof change?.label === 'string' && hasKeys ? change : undefined;
}
