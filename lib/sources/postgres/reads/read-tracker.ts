import type { Scope } from '../../../engine/scope';
import type { SourceHost } from '../../../engine/source';
import { peerAt } from '../../../engine/unfollowed';
import { BEHIND_LAG, ON_REPLICA, Verdicts } from '../../shared/verdicts';
import type { Driver } from '../database/connection';
import { endsOf } from '../hooks/patches';
import type { Session, SessionFacts } from '../hooks/session';
import type { Parser } from '../sql/parser';
import type { Statement, Values } from '../sql/statement';
import { TAGS } from '../tags';
import type { Database, Follower } from '../writes/follower';
import { LoadBalancers, type Route } from './load-balancers';
import { Planner, rowSecurityOf, shown } from './planner';
import { QueryTags } from './query-tags';

const VIEW_UNKNOWN = 'The handler read a view whose definition the cache has yet to read.';

const PROXY_UNKNOWN = 'It is not known yet whether the proxy sends reads to a replica.';

const BY_ROUTE: Partial<Record<Route, string>> = {
  balanced:
    'read through Pgpool-II, which may ask a replica that is behind. Turn its load_balance_mode off, or connect to the servers themselves',
  silent:
    'read through a proxy that takes no further connection, and so cannot tell whether it is a Pgpool-II that asks replicas. Leave it room for one',
};

/** Tags renderings with what they read from one database. */
export class ReadTracker {
  readonly verdicts: Verdicts;
  #planner: Planner | undefined;
  readonly #balancers: LoadBalancers;

  constructor(
    readonly follower: Follower,
    readonly host: SourceHost,
    readonly parser: Parser,
    readonly ignored: ReadonlySet<string>,
    driver: Driver,
  ) {
    this.verdicts = new Verdicts(follower.poller, TAGS.all);
    this.#balancers = new LoadBalancers(driver, host.invalidator);
  }

  get isReady(): boolean {
    return this.follower.database !== undefined;
  }

  /** True if a connection leads to this tracker's database, or to a replica of it. */
  owns({ database, server, isReplica }: SessionFacts): boolean {
    const own = this.follower.database;
    return own?.database === database && (isReplica || own.server === server);
  }

  /** True for a replica that, when it was asked, lacked a write from before the option `lag`. */
  isBehind({ replayed }: SessionFacts, { beganAt }: Scope): boolean {
    return replayed !== null && replayed < this.follower.wal.requiredAt(beganAt);
  }

  /** The ids of the tables with row security that a statement reads. */
  securedIn(statement: Statement): string[] {
    const { database } = this.follower;
    const plan = database && this.#plannerFor(database).planOf(statement);
    return typeof plan === 'object' ? plan.secured.map(({ id }) => id) : [];
  }

  /** Returns the tags that are left to add, if the statement is followed. */
  track(
    scope: Scope,
    statement: Statement,
    values: Values,
    session: Session,
    facts: SessionFacts,
  ): QueryTags | undefined {
    const [{ database }, { verdicts }] = [this.follower, this];
    if (!database) return undefined;
    const planner = this.#plannerFor(database);
    const plan = planner.planFor(statement, values);
    const isFollowed = typeof plan === 'object' && plan.unfollowed.length === 0;
    if (isFollowed && planner.isAllIgnored(statement, this.owns(facts))) return undefined;
    if (!this.owns(facts)) {
      const [table] = [...statement.reads, ...statement.writes];
      const { host, port } = endsOf(session.client).config;
      verdicts.elsewhere(scope, table ? `used ${shown(table)}` : 'ran SQL', peerAt(host, port));
      return undefined;
    }

    const route = this.follower.hasReplicas
      ? this.#balancers.routeOf(session.client, facts)
      : 'direct';
    const deed = BY_ROUTE[route] ?? this.#replicaProblem(scope, facts);
    const secured =
      typeof plan === 'object' && plan.secured.find(({ id }) => !facts.bypassed.includes(id));
    if (deed !== undefined) verdicts.refuse(scope, deed);
    else if (route === 'asking') scope.markAsUntracked(PROXY_UNKNOWN);
    else if (typeof plan === 'string') verdicts.refuse(scope, plan);
    else if (!plan) scope.markAsUntracked(VIEW_UNKNOWN);
    else if (secured) verdicts.refuse(scope, rowSecurityOf(secured));
    else {
      const isGivenTime = (): boolean => planner.isGivenTime(statement, plan, values);
      const query = { hasTables: plan.tables.length > 0, unfollowed: plan.unfollowed, isGivenTime };
      if (verdicts.accept(scope, database.version, query))
        return new QueryTags(scope, plan, values);
    }
    return undefined;
  }

  /** True if one of the statements writes to a table that has triggers, or may do so. */
  mayWrite(texts: readonly (string | undefined)[]): boolean {
    const catalog = this.follower.database?.catalog;
    if (!catalog) return false;
    return texts.some((text) => {
      const statement = text === undefined ? undefined : this.parser.parse(text).statement;
      if (!statement || statement.problem) return true;
      const written = statement.writes.flatMap((name) => catalog.relationsNamed(name));
      return written.some(({ kind, label }) => kind === 'v' || label !== null);
    });
  }

  #plannerFor({ catalog, ignoredColumns }: Database): Planner {
    if (this.#planner?.catalog !== catalog) {
      const ignored = [...this.ignored].filter((name) => !ignoredColumns.names.has(name));
      this.#planner = new Planner(catalog, this.parser, new Set(ignored));
    }
    return this.#planner;
  }

  #replicaProblem(scope: Scope, facts: SessionFacts): string | undefined {
    if (!facts.isReplica) return undefined;
    if (this.host.lag === 0) return ON_REPLICA;
    return this.isBehind(facts, scope) ? BEHIND_LAG : undefined;
  }
}
