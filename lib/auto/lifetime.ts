import type { Scope } from '../engine/scope';
import type { Unfollowed } from '../engine/unfollowed';
import { TagstampError } from '../errors';
import { LONGEST_AUTO_TTL } from '../limits';
import type { Auto } from './auto';
import { hookLoadedClients } from './clients';
import { watchWakeUps } from './connections/wake-ups';

/** Whose lifetime it is. */
export interface Subject {
  /** The same for all renderings of one route, or all calls of one memo. */
  id: string;
  /** Such as `the route /posts/:id`. Absent if only a URL would tell. */
  name: string | undefined;
  /** True if it has a tag from a source or from the user. */
  hasTags: boolean;
}

export interface Verdict {
  /** In milliseconds from now. With 0 or less, the result is not stored. */
  ttl: number;
  /** What keeps it from being stored. */
  causes: Unfollowed[];
  /** For the entry. */
  tags: string[];
}

const NOTHING: Unfollowed = {
  kind: 'nothing',
  deed: 'read nothing that reports its changes, and has no tag',
  remedy: 'Give it a tag, a fallbackTtl or a fixed ttl.',
};

/** The lifetime of one rendering, or of one call of a memo. */
export class Lifetime {
  /** Present once the result is complete. */
  #reads: Unfollowed[] | undefined;
  readonly #stopWatching = watchWakeUps();

  constructor(
    readonly auto: Auto,
    readonly scope: Scope,
    /** In milliseconds. */
    readonly fallbackTtl: number,
    readonly isPartitioned: boolean,
  ) {
    scope.setMode('auto');
    hookLoadedClients();
  }

  /** The result is complete, so no answer that comes later has shaped it. */
  close(): void {
    if (this.#reads) return;
    this.#reads = this.#counted().map((read) => ({ ...read }));
    this.#stopWatching();
  }

  /** Before `close`, it leaves out what may yet turn out well. */
  judge(subject: Subject): Verdict {
    const reads = this.#reads?.slice() ?? this.#counted().filter(({ isPending }) => !isPending);
    const connection = this.#connectionOf(subject, reads);
    if (connection && !reads.some(isConnection)) reads.push(connection);
    if (this.#reads && reads.length === 0 && !subject.hasTags) reads.push(NOTHING);

    const ttls = reads.map((read) => this.#ttlOf(read));
    return {
      ttl: ttls.reduce((least, ttl) => Math.min(least, ttl), LONGEST_AUTO_TTL),
      causes: reads.filter((_read, index) => Number(ttls[index]) <= 0),
      tags: connection || !subject.name ? [] : [connectionTag(subject)],
    };
  }

  /** Reports each lasting cause once. `what` is such as `A response`. */
  report(what: string, { name }: Subject, causes: readonly Unfollowed[]): void {
    for (const { kind, deed, remedy } of causes) {
      if (remedy === undefined) continue;
      const where = kind === 'nothing' && name ? `, for ${name}` : '';
      const message = `${what} was not stored${where}. It ${deed}. ${remedy}`;
      this.auto.engine.events.errorOnce(new TagstampError('TAGSTAMP_UNTRACKED', message));
    }
  }

  #counted(): Unfollowed[] {
    return [...(this.scope.unfollowed ?? [])].filter((read) => this.auto.counts(read));
  }

  #ttlOf({ freshUntil, isPending, isPrivate }: Unfollowed): number {
    if (isPrivate && !this.isPartitioned) return 0;
    if (freshUntil === undefined) return this.fallbackTtl;
    return Math.min(freshUntil - Date.now(), isPending ? this.fallbackTtl : Infinity);
  }

  /**
   * A call that fails in a driver's own queue touches no socket. So a subject that has ever used a connection
   * counts as using it, and its entries from before that are dropped.
   */
  #connectionOf(subject: Subject, reads: readonly Unfollowed[]): Unfollowed | undefined {
    const { auto, scope } = this;
    const known = auto.connections.get(subject.id);
    if (known && auto.counts(known)) return known;
    if (!this.#reads || !reads.some(isConnection)) return undefined;
    // The original, since it may yet turn out to be covered.
    const own = [...(scope.unfollowed ?? [])].find(
      (read) => isConnection(read) && !read.isInherited && auto.counts(read),
    );
    if (!own) return undefined;
    auto.connections.set(subject.id, own);
    if (subject.name) void auto.engine.invalidator.invalidateOrReport([connectionTag(subject)]);
    return own;
  }
}

const isConnection = ({ kind }: Unfollowed): boolean => kind === 'connection';

/** For the entries that were made while their subject was not known to use a connection. */
const connectionTag = ({ id }: Subject): string => `auto:${id}`;
