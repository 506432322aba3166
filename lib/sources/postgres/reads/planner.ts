import type { Node } from 'libpg-query';
import { mayBeTime } from '../../shared/given-time';
import { Untracked, wroteTo } from '../../shared/verdicts';
import type { Call, Catalog, Name, Relation } from '../database/catalog';
import type { Argument } from '../database/overloads';
import { lineageOf } from '../lineage/select';
import type { Schema, Trace } from '../lineage/trace';
import { mayMeanNow } from '../sql/clock';
import type { Parsed, Parser } from '../sql/parser';
import type { Statement, Values } from '../sql/statement';
import { hasValue, type Plan } from './plan';
import { planRead } from './read-plan';
import { tableOf } from './table';

/** Thrown within the planner for a view whose definition has yet to be read. */
class NotYetKnown extends Error {}

const READS_CLOCK =
  "used a literal that may mean the current time. If that does not matter, add 'now()' to ignore";

const CLOCK_OR_CHANCE =
  /^(?:now|age|timeofday|localtime(?:stamp)?|current_(?:date|time)|\w+_timestamp|random(?:_normal)?|gen_random_uuid|uuidv\d)$/;

/** Keywords such as `current_role`, which the catalog does not list as functions. */
const SESSION = /^(?:user|current_\w+|session_user)$/;

/** What a statement reads, whichever rows and columns. */
type Reach = Pick<Plan, 'tables' | 'secured' | 'unfollowed'>;

/** ORMs look up types when they connect. These change only with the schema. */
const TYPE_CATALOGS = ['pg_type', 'pg_range', 'pg_enum', 'pg_namespace'];

const UNTRACKED_KINDS: Partial<Record<Relation['kind'], string>> = {
  m: 'a materialized view',
  f: 'a foreign table',
};

/** Works out, once for each statement and catalog, how the statement's tags follow from its values. */
export class Planner implements Schema {
  readonly #plans = new WeakMap<Statement, Plan | string>();
  readonly #views = new Map<Relation, Reach>();

  constructor(
    readonly catalog: Catalog,
    readonly parser: Parser,
    /** The option `ignore`. */
    readonly ignored: ReadonlySet<string>,
  ) {}

  /** A string says what the handler has done that cannot be tracked. Absent if it is too early to tell. */
  planFor(statement: Statement, values: Values): Plan | string | undefined {
    const plan = this.planOf(statement);
    if (typeof plan !== 'object' || !this.#hasValue(statement, plan, values, mayMeanNow))
      return plan;
    return { ...plan, unfollowed: [...plan.unfollowed, READS_CLOCK] };
  }

  /** True if the statement compares with a date or a time that the application has given it. */
  isGivenTime(statement: Statement, plan: Plan, values: Values): boolean {
    if (plan.tables.length === 0 || this.ignored.has('now()')) return false;
    return statement.hasTimeLiteral || this.#hasValue(statement, plan, values, mayBeTime);
  }

  #hasValue(statement: Statement, plan: Plan, values: Values, test: (it: unknown) => boolean) {
    if (this.ignored.has('now()') || !hasValue(plan, values, test)) return false;
    return !this.isAllIgnored(statement, false);
  }

  /** The same without what depends on the values. */
  planOf(statement: Statement): Plan | string | undefined {
    let plan = this.#plans.get(statement);
    if (plan) return plan;
    try {
      plan = this.#plan(statement);
    } catch (error) {
      if (error instanceof NotYetKnown) return undefined;
      if (!(error instanceof Untracked)) throw error;
      plan = error.message;
    }
    this.#plans.set(statement, plan);
    return plan;
  }

  /**
   * True if the statement names tables, and the option `ignore` has them all. In the followed database a
   * name has to be there as it is written, since a new table could give it another meaning.
   */
  isAllIgnored({ reads, writes }: Statement, isFollowed: boolean): boolean {
    const names = [...reads, ...writes];
    const isIgnored = (name: Name): boolean =>
      isFollowed ? this.#isListed(name) : this.#isIgnored(name);
    return names.length > 0 && names.every(isIgnored);
  }

  // As `Schema` describes them.

  get setReturning(): ReadonlySet<string> {
    return this.catalog.setReturning;
  }

  lookUp(name: Name): ReturnType<Schema['lookUp']> {
    const named = this.#relationsNamed(name);
    const tables = named.filter(({ kind }) => kind !== 'v');
    const table = tableOf(this.catalog, tables);
    const isOneOfMore =
      named.length < this.catalog.relationsNamed(name).length || (!table && tables.length > 0);
    const views = named.filter(({ kind }) => kind === 'v').map((view) => this.#definitionOf(view));
    return { table, views, isOneOfMore };
  }

  #plan(statement: Statement): Plan {
    const { problem, writes, calls, reads, hasClockLiteral, systemColumn } = statement;
    if (problem) throw new Untracked(problem);
    const written = writes.find((name) => !this.#isIgnored(name));
    if (written) throw new Untracked(wroteTo(shown(written)));
    const reaches = reads.flatMap((name) => this.#reachOf(name));
    const { trace, fields = [] } = lineageOf(statement, this) ?? {};
    const tables = [...new Set(reaches.flatMap((it) => it.tables))];
    if (!trace && systemColumn && tables.length > 0)
      throw new Untracked(`read the system column ${systemColumn}, which changes without the row`);
    const secured = reaches.flatMap((it) => it.secured);
    // It might change the role in the middle of the statement, even if it is ignored.
    if (secured[0] && calls.some(({ name }) => name === 'set_config'))
      throw new Untracked(rowSecurityOf(secured[0]));
    const planReads = (isPaged: boolean): Plan['reads'] =>
      trace?.reads.map((read) => planRead(read, fields, isPaged)) ?? [{ tables, filters: [] }];
    return {
      reads: planReads(false),
      pagedReads: planReads(true),
      offsets: trace?.offsets ?? [],
      tables,
      secured,
      unfollowed: [
        ...(hasClockLiteral && !this.ignored.has('now()') ? [READS_CLOCK] : []),
        ...calls.flatMap((call) => this.#checkCall(call, trace) ?? []),
        ...reaches.flatMap((it) => it.unfollowed),
      ],
    };
  }

  /** Returns what the call does that cannot be followed, if anything. */
  #checkCall(call: Call & { node: Node }, trace: Trace | undefined): string | undefined {
    const name = `${call.name}()`;
    if (
      this.catalog.isPure(call, argumentsOf(call.node, trace)) ||
      this.#isListed({ ...call, name })
    )
      return;
    const schemas = call.schema === undefined ? this.catalog.schemasOf(call) : [];
    if (schemas.length > 0 && schemas.every((schema) => this.#isListed({ schema, name }))) return;
    const called = call.kind !== 'operator' && call.kind !== 'cast';
    const what = called ? `called ${name}` : `used the ${call.kind} ${call.name}`;
    const deed = `${what}, which may read tables, the clock or the session. If that does not matter, add '${name}' to ignore`;
    // PostgreSQL's other functions that are not pure tell of the session, or change something.
    const isBuiltIn =
      this.catalog.schemasOf(call).includes('pg_catalog') || SESSION.test(call.name);
    if (isBuiltIn && !CLOCK_OR_CHANCE.test(call.name)) throw new Untracked(deed);
    return deed;
  }

  /** One for each view and table that a name may lead to. */
  #reachOf(name: Name): Reach[] {
    const family = this.#relationsNamed(name).flatMap((relation) =>
      this.catalog.familyOf(relation),
    );
    return family.map((it) => (it.kind === 'v' ? this.#reachOfView(it) : reachOfTable(it)));
  }

  /** Without those that are ignored. */
  #relationsNamed(name: Name): Relation[] {
    const isBuiltIn = (name.schema ?? 'pg_catalog') === 'pg_catalog';
    if (this.#isIgnored(name) || (isBuiltIn && TYPE_CATALOGS.includes(name.name))) return [];
    const named = this.catalog.relationsNamed(name);
    if (named.length === 0) throw lacksTriggers(name);
    return named.filter((relation) => !this.#isIgnored(relation));
  }

  #reachOfView(view: Relation): Reach {
    let found = this.#views.get(view);
    if (found) return found;
    const { statement, literals } = this.#definitionOf(view);
    // PostgreSQL lets one define views in a circle, though not read them.
    this.#views.set(view, { tables: [], secured: [], unfollowed: [] });
    const plan = this.planFor(statement, { literals, parameters: [] });
    this.#views.delete(view);
    if (plan === undefined) throw new NotYetKnown();
    const through = (deed: string): string => `read the view ${shown(view)}, and so ${deed}`;
    if (typeof plan === 'string') throw new Untracked(through(plan));
    // A view reads with its owner's rights, unless it asks for the caller's.
    const secured = plan.secured.find((table) => !ownerBypasses(view, table));
    if (secured) throw new Untracked(through(rowSecurityOf(secured)));
    found = { ...plan, unfollowed: plan.unfollowed.map(through) };
    this.#views.set(view, found);
    return found;
  }

  #definitionOf({ definition }: Relation): Parsed {
    if (definition === undefined) throw new NotYetKnown();
    return this.parser.parse(definition);
  }

  #isListed(name: Name): boolean {
    return this.ignored.has(name.name) || this.ignored.has(shown(name));
  }

  #isIgnored(name: Name): boolean {
    if (this.#isListed(name)) return true;
    // `public.session` covers `session`, unless that may mean another table.
    const isListed =
      name.schema === undefined && [...this.ignored].some((it) => it.endsWith(`.${name.name}`));
    return isListed && this.catalog.relationsNamed(name).every((it) => this.#isIgnored(it));
  }
}

function reachOfTable(table: Relation): Reach {
  const kind = UNTRACKED_KINDS[table.kind];
  const subscribed = table.isSubscribed && 'which logical replication changes without triggers';
  const why = kind ? `${kind}, which can have no triggers` : subscribed;
  if (!why && table.label === null) throw lacksTriggers(table);
  return {
    tables: table.label === null ? [] : [table.label],
    secured: table.hasRowSecurity ? [table] : [],
    unfollowed: why ? [`read ${shown(table)}, ${why}`] : [],
  };
}

function ownerBypasses({ owner }: Relation, table: Relation): boolean {
  return owner.bypassesAll || (owner.id === table.owner.id && table.owner.isExempt);
}

export function rowSecurityOf(table: Relation): string {
  return `read ${shown(table)}, whose row security shows each user other rows`;
}

/** Returns `undefined` unless it is a call whose arguments are given by their places. */
function argumentsOf(node: Node, trace: Trace | undefined): (Argument | undefined)[] | undefined {
  if (!('FuncCall' in node)) return undefined;
  const { args = [], agg_within_group, func_variadic } = node.FuncCall;
  if (agg_within_group || func_variadic || args.some((it) => 'NamedArgExpr' in it))
    return undefined;
  return args.map((it) => trace?.arguments.get(it));
}

function lacksTriggers(name: Name): Untracked {
  return new Untracked(
    `read ${shown(name)}, which has no triggers. If it is an ordinary table, install again as its owner. Otherwise add it to ignore, and tag its pages by hand`,
  );
}

export function shown({ schema, name }: Name): string {
  return schema === undefined ? name : `${schema}.${name}`;
}
