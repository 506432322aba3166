import type { Scope } from '../../engine/scope';
import { remedyAt, type Peer, type Unfollowed } from '../../engine/unfollowed';
import { TagstampError } from '../../errors';
import type { Poller } from './poller';

// A deed ends a sentence that begins with "The handler". It holds none of the user's data.

/** Thrown while a query is planned. The message is a deed. */
export class Untracked extends Error {}

/** The page may show a fallback, which is to last no longer than the fault. */
export const FAILED = 'A query of the handler failed.';

export const ON_REPLICA = 'read from a replica, which may be behind. Set the option lag';

export const BEHIND_LAG = 'read from a replica that is further behind than the option lag';

export function wroteTo(table: string): string {
  return `wrote to ${table}, which a hit would not do. If that is fine, add it to ignore, or run the write in cache.ignore()`;
}

const GIVEN_TIME: Unfollowed = {
  kind: 'sql',
  deed: 'gave a query a date or a time, which may come from the clock',
  remedy: 'Set fallbackTtl. It can be long where cache.freshUntil() says when the result changes.',
};

/** A page with more tags gets coarse ones for its further queries. Each has to be checked on a hit. */
const MOST_TAGS = 2000;

const tagCounts = new WeakMap<Scope, number>();

export interface Query {
  /** False if it reads nothing, as `SELECT 1`. */
  hasTables: boolean;
  /** The deeds by which its result can change without a write that is seen. */
  unfollowed: readonly string[];
  /** True if it compares with a date or a time that the application has given it. */
  isGivenTime(): boolean;
}

/** Tells scopes what a source has found out about their queries. */
export class Verdicts {
  constructor(
    readonly poller: Poller,
    /** The tag of everything that has read from the source. */
    readonly all: string,
  ) {}

  /** Returns true if the query's own tags are now to be added. */
  accept(scope: Scope, version: string, query: Query): boolean {
    const [reads, [deed]] = [scope.unfollowed, query.unfollowed];
    if (!reads && deed) {
      this.refuse(scope, deed);
      return false;
    }
    for (const it of query.unfollowed)
      reads?.add({ kind: 'sql', deed: it, remedy: 'Or set fallbackTtl.', needsAuto: true });
    if (reads && query.isGivenTime()) reads.add(GIVEN_TIME);
    // Under `ttl: 'auto'`, a query without a table must not count as a read that is followed.
    scope.addTags(reads && !query.hasTables ? [] : [this.all], version);
    return true;
  }

  /** For what the application has to change. */
  refuse(scope: Scope, deed: string): void {
    const explanation = `The handler ${deed}.`;
    // After an idle time, what the source knows of its database may be out of date.
    if (this.poller.state !== 'following') return scope.markAsUntracked(explanation);
    const message = `A response was not stored. ${explanation}`;
    scope.markAsUntracked(explanation, () =>
      this.poller.host.events.errorOnce(new TagstampError('TAGSTAMP_UNTRACKED_SQL', message)),
    );
  }

  /** For a query to a database that no source follows. */
  elsewhere(scope: Scope, what: string, peer: Peer): void {
    const deed = `${what} in a database that no source follows`;
    if (!scope.unfollowed) return this.refuse(scope, deed);
    const read = { deed: `${deed}, at ${peer.name}`, remedy: remedyAt(peer), needsAuto: true };
    scope.unfollowed.add({ kind: 'connection', peer, ...read });
  }
}

/** `tagsOf` is told whether to keep to as few tags as keys allow. */
export function addQueryTags(scope: Scope, tagsOf: (isCoarse: boolean) => string[]): void {
  const count = tagCounts.get(scope) ?? 0;
  const tags = tagsOf(count >= MOST_TAGS);
  tagCounts.set(scope, count + tags.length);
  scope.addTags(tags);
}
