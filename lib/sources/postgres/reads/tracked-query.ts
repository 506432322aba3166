import type { Scope } from '../../../engine/scope';
import { FAILED } from '../../shared/verdicts';
import type { RawRows } from '../hooks/results';
import type { Query, Session, SessionFacts } from '../hooks/session';
import type { Parsed } from '../sql/parser';
import type { QueryTags } from './query-tags';
import type { ReadTracker } from './read-tracker';

/** The isolation levels at which each statement sees all that was committed before it. */
const FRESH_SNAPSHOTS = ['read committed', 'read uncommitted'];

const TOO_EARLY =
  'The handler ran SQL while the cache did not yet follow PostgreSQL, which needs db.install().';
const MIXED = 'The handler read and controlled a transaction in one query.';
const OLD_SNAPSHOT = 'The handler read in a transaction that is older than the request.';
/** For a statement that writes. A plain `INSERT` returns only what it was given. */
const mayReturnReads = (sql: string): boolean =>
  /\bselect\b|\b(?:update|delete|merge)\b[^]*\breturning\b/i.test(sql);

const WROTE = 'The handler wrote to a table, which a hit would not do.';
const UNCOMMITTED = 'The handler read a table with changes that are not committed.';

/** One query of a scope, from just before it is sent to its result. */
export class TrackedQuery {
  /** Present if it is followed. */
  #tags: QueryTags | undefined;
  /** Present while its tags wait for its result. */
  #rowsOf: ((result: unknown) => RawRows | undefined) | undefined;
  #answered: (() => void) | undefined;
  /** How many changes its connection had been told of. */
  #notices = 0;

  constructor(
    readonly scope: Scope,
    /** One for each database of the rendering's cache. */
    readonly trackers: readonly ReadTracker[],
    readonly session: Session,
    readonly query: Query,
  ) {}

  begin(): void {
    const { scope, session, query } = this;
    this.#notices = session.writes.notices;
    // The source may be idle, and so not know of a restart or of a new table.
    for (const { follower } of this.trackers) follower.poller.wake();
    const tracker = this.trackers.find(({ isReady }) => isReady);
    if (!tracker) return scope.markAsUntracked(TOO_EARLY);
    if (query.text === undefined)
      return tracker.verdicts.refuse(scope, 'ran a query without a text');

    const parsed = tracker.parser.parse(query.text);
    const { problem, reads, writes, queries } = parsed.statement;
    const hasQuery = queries.length > 0;
    // A pool sets up a new connection in whichever rendering has made it grow.
    if (hasQuery) this.#answered = scope.expect('a query was running');
    // What comes before the cache writes on a hit too.
    if (scope.mode === 'arrival' && writes.length > 0 && !mayReturnReads(query.text)) return;
    const temporary = reads.find((read) => session.hasTemporary(read));
    if (problem) tracker.verdicts.refuse(scope, problem);
    else if (temporary)
      tracker.verdicts.refuse(scope, `read the temporary table ${temporary.name}`);
    else if (hasQuery) this.#trackWithFacts(parsed, tracker);
  }

  end(hasFailed: boolean, result?: unknown): void {
    if (this.#rowsOf) this.#tags?.add(this.#rowsOf(result));
    this.#rowsOf = undefined;
    this.#answered?.();
    const { mode } = this.scope;
    if (hasFailed) this.scope.markAsUntracked(FAILED);
    else if (mode === 'auto' && this.session.writes.notices > this.#notices)
      this.scope.markAsUntracked(WROTE);
    else if (this.session.writes.hasUncommitted(this.#tags?.plan.tables ?? [])) {
      this.scope.markAsUntracked(UNCOMMITTED);
    }
  }

  /** Asks the server first, unless the session's facts are known and good, and its snapshot is certainly new. */
  #trackWithFacts(parsed: Parsed, tracker: ReadTracker): void {
    const { scope, session } = this;
    const { facts } = session;
    const mayBeOld = session.mayHaveSnapshotBefore(scope.beganAt);
    const isKnown = facts && this.#ownerOf(facts)?.isBehind(facts, scope) === false;
    // An earlier statement of the same query may change the role, or what a name means.
    const isAlone = !parsed.statement.hasControl && parsed.statement.queries.length === 1;
    // Any statement may change the role, so an answer about row security is good only for the next one.
    const secured = this.trackers.flatMap((it) => it.securedIn(parsed.statement));
    if (isKnown && !mayBeOld && secured.length === 0) {
      this.#track(parsed, facts, tracker);
      if (this.#rowsOf && isAlone && !session.mayBeInTransaction) this.#tags?.lookUp(session);
      return;
    }
    if (parsed.statement.hasControl && session.mayBeInTransaction)
      return scope.markAsUntracked(MIXED);

    session.ask(isAlone ? secured : [], (answer) => {
      if (!answer) return scope.markAsUntracked(FAILED);
      this.#track(parsed, answer, tracker);
      const isOld = mayBeOld && !FRESH_SNAPSHOTS.includes(answer.isolation);
      if (isOld && this.#tags?.plan.tables.length) scope.markAsUntracked(OLD_SNAPSHOT);
    });
  }

  /** `other` judges a statement for a database that no tracker owns. */
  #track({ statement, literals }: Parsed, facts: SessionFacts, other: ReadTracker): void {
    const { scope, trackers, query } = this;
    const owner = this.#ownerOf(facts);
    // The server may have restarted while a source was not looking.
    if (!owner && trackers.some(({ follower }) => follower.poller.state !== 'following'))
      return scope.markAsUntracked(TOO_EARLY);
    const values = { literals, parameters: query.values };
    this.#tags = (owner ?? other).track(scope, statement, values, this.session, facts);
    if (this.#tags?.usesResult && !query.isStreamed) this.#rowsOf = this.session.results.expect();
    else this.#tags?.add();
  }

  #ownerOf(facts: SessionFacts): ReadTracker | undefined {
    return this.trackers.find((tracker) => tracker.owns(facts));
  }
}
