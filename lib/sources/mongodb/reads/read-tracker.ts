import type { Scope } from '../../../engine/scope';
import { getOrInsert } from '../../../util';
import {
  addQueryTags,
  BEHIND_LAG,
  ON_REPLICA,
  Untracked,
  Verdicts,
  wroteTo,
} from '../../shared/verdicts';
import { collectionOf, nameOf } from '../commands';
import { isExhausted, positionOf, type CursorReply, type Document } from '../driver';
import type { Operation } from '../hooks/operation';
import { collectionLabel, ID, TAGS } from '../tags';
import type { Database, Follower } from '../writes/follower';
import { hasTime, shownOperator } from './operators';
import { dependencyOf, planOf, type Plan } from './plan';

export const NOT_UNDERSTOOD = 'sent a command or got a reply that is not understood';

const NEW_PRIMARY = 'The handler read from a primary that the cache does not yet follow.';

/** The ids of the cursors that each scope has opened, and is tagged for. */
const cursors = new WeakMap<Scope, Set<string>>();

/** Takes the reply to a command. */
export type Tagger = (reply: CursorReply) => void;

/** Tags renderings with what they read from one database. */
export class ReadTracker {
  readonly verdicts: Verdicts;

  constructor(readonly follower: Follower) {
    this.verdicts = new Verdicts(follower.poller, TAGS.all);
  }

  /** True if an operation is on this tracker's database. */
  owns({ kind, database, hello }: Operation): boolean {
    // Such as a commit, or a client's `bulkWrite`.
    const isOnAny = database === 'admin' && kind !== 'read' && kind !== 'inspection';
    const role = this.follower.database?.deployment.roleOf(hello) ?? 'stranger';
    return (
      role !== 'stranger' && (isOnAny || database === this.follower.connection.settings.database)
    );
  }

  /** True for an operation that names nothing but an ignored collection. */
  ignores({ command, kind }: Operation): boolean {
    const isSimple = kind === 'write' || (kind === 'read' && !('pipeline' in command));
    return isSimple && this.follower.ignored.has(collectionOf(command) ?? '');
  }

  /** Call it before the operation is sent. Returns a function for the reply, if the tags depend on that. */
  async track(scope: Scope, operation: Operation): Promise<Tagger | undefined> {
    const { database } = this.follower;
    if (!database || operation.kind === 'commit') return undefined;
    try {
      checkKind(scope, operation);
      if (nameOf(operation.command) === 'getMore') return undefined;
      if (database.deployment.roleOf(operation.hello) !== 'primary') {
        if (operation.needsPrimary) {
          scope.markAsUntracked(NEW_PRIMARY);
          return undefined;
        }
        await this.#checkSecondary(scope, operation);
      }
      return this.#accept(scope, operation.asSent(), database);
    } catch (error) {
      // The application's query goes on, whatever has failed here.
      this.verdicts.refuse(scope, error instanceof Untracked ? error.message : NOT_UNDERSTOOD);
      return undefined;
    }
  }

  async #checkSecondary({ beganAt }: Scope, operation: Operation): Promise<void> {
    const { host, oplog } = this.follower;
    if (host.lag === 0) throw new Untracked(ON_REPLICA);
    // The read's own reply would tell only how far the server had come afterwards.
    if (positionOf(await operation.appliedTime()) < oplog.requiredAt(beganAt))
      throw new Untracked(BEHIND_LAG);
  }

  #accept(scope: Scope, command: Document, { catalog, deployment }: Database): Tagger | undefined {
    const plan = planOf(command, catalog, this.follower.ignored);
    // It may be a view that no event has told of.
    if (plan.collections.some((name) => !catalog.get(name))) this.follower.doubtCatalog();
    const { filter, query, pipeline, projection, min, max } = command;
    const isGivenTime = (): boolean =>
      hasTime([filter, query, pipeline, projection, min, max, command.let]);
    const read = {
      hasTables: plan.collections.length > 0,
      unfollowed: plan.unfollowed,
      isGivenTime,
    };
    if (!this.verdicts.accept(scope, deployment.version, read)) return undefined;
    return (reply) => {
      const documents = 'cursor' in reply ? reply.cursor.firstBatch : undefined;
      const isWhole = documents && (isExhausted(reply) || documents.length === command.limit);
      if (documents && !isExhausted(reply))
        getOrInsert(cursors, scope, () => new Set()).add(reply.cursor.id.toString());
      const ids = isWhole ? documents.map((it) => it[ID]) : undefined;
      addQueryTags(scope, (isCoarse) => this.#tagsOf(plan, ids, isCoarse));
    };
  }

  #tagsOf(
    { collections, selection }: Plan,
    ids: unknown[] | undefined,
    isCoarse: boolean,
  ): string[] {
    const dependency =
      selection && (isCoarse ? { range: selection.range } : dependencyOf(selection, ids));
    const { database } = this.follower.connection.settings;
    return collections.flatMap((name) => TAGS.ofRead(collectionLabel(database, name), dependency));
  }
}

function checkKind(
  scope: Scope,
  { kind, command, isInTransaction, isInSnapshot }: Operation,
): void {
  const name = nameOf(command);
  if (kind === 'write') throw new Untracked(wroteTo(String(collectionOf(command))));
  if (kind !== 'read') {
    const what =
      name === 'aggregate' ? 'saved a result with $out or $merge' : `ran ${shownOperator(name)}`;
    throw new Untracked(`${what}, which is not tracked`);
  }
  if (isInTransaction || isInSnapshot)
    throw new Untracked('read in a transaction or a snapshot, which may be old');
  if (name === 'getMore' && !cursors.get(scope)?.has(String(command.getMore)))
    throw new Untracked('read from a cursor that it has not opened');
}
