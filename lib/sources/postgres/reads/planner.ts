import type { Call, Catalog, Name, Relation } from '../database/catalog';
import { mayBeTime, mayMeanNow } from '../sql/clock';
import type { Parser } from '../sql/parser';
import type { Condition, Operand, Statement, TableRead } from '../sql/statement';
import type { Key } from '../tags';
import { hasValue, tagsOf, type Plan, type RowFilter, type Values } from './plan';

/** Thrown within the planner. The message ends a sentence that begins with "The handler". */
class Untracked extends Error {}

/** Thrown within the planner for a view whose definition has yet to be read. */
class NotYetKnown extends Error {}

const READS_CLOCK =
  "used a literal that may mean the current time. If that does not matter, add 'now()' to ignore";

const CLOCK_OR_CHANCE =
  /^(?:now|age|timeofday|localtime(?:stamp)?|current_(?:date|time)|\w+_timestamp|random(?:_normal)?|gen_random_uuid|uuidv\d)$/;

/** Keywords such as `current_role`, which the catalog does not list as functions. */
const SESSION = /^(?:user|current_\w+|session_user)$/;

type KeyFinder = (read: TableRead, column: string) => Key | undefined;

/** ORMs look up types when they connect. These change only with the schema. */
const TYPE_CATALOGS = ['pg_type', 'pg_range', 'pg_enum', 'pg_namespace'];

const UNTRACKED_KINDS: Partial<Record<Relation['kind'], string>> = {
  m: 'a materialized view',
  f: 'a foreign table',
};

/** Works out, once for each statement and catalog, how the statement's tags follow from its values. */
export class Planner {
  readonly #plans = new WeakMap<Statement, Plan | string>();
  readonly #views = new Map<Relation, Omit<Plan, 'reads'>>();

  constructor(
    readonly catalog: Catalog,
    readonly parser: Parser,
    /** The option `ignore`. */
    readonly ignored: ReadonlySet<string>,
  ) {}

  /** A string says what the handler has done that cannot be tracked. Absent if it is too early to tell. */
  planFor(statement: Statement, values: Values): Plan | string | undefined {
    const plan = this.#planOf(statement);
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

  #planOf(statement: Statement): Plan | string | undefined {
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

  #plan({ problem, writes, calls, reads, hasClockLiteral }: Statement): Plan {
    if (problem) throw new Untracked(problem);
    const written = writes.find((name) => !this.#isIgnored(name));
    if (written)
      throw new Untracked(
        `wrote to ${shown(written)}, which a hit would not do. If that is fine, add it to ignore`,
      );
    const unfollowed = calls.flatMap((call) => this.#checkCall(call) ?? []);
    if (hasClockLiteral && !this.ignored.has('now()')) unfollowed.unshift(READS_CLOCK);

    const relations = new Map(reads.map((read) => [read, this.#relationsOf(read)]));
    const keyOf: KeyFinder = (read, column) => commonKey(relations.get(read) ?? [], column);
    const plan: Plan = { tags: [], tables: [], reads: [], unfollowed };
    for (const [read, found] of relations) {
      const tables = [...new Set(found.flatMap(({ label }) => label ?? []))];
      if (tables.length > 0) plan.reads.push({ tables, filters: filtersOf(read, keyOf) });
      plan.tables.push(...tables);
      unfollowed.push(...found.flatMap((relation) => checkRelation(relation) ?? []));
      for (const view of found.filter(({ kind }) => kind === 'v').map((it) => this.#view(it))) {
        plan.tags.push(...view.tags);
        plan.tables.push(...view.tables);
        unfollowed.push(...view.unfollowed);
      }
    }
    return plan;
  }

  /** Returns what the call does that cannot be followed, if anything. */
  #checkCall(call: Call): string | undefined {
    const name = `${call.name}()`;
    if (this.catalog.isPure(call) || this.#isListed({ ...call, name })) return;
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

  /** Every view and table that a read may see. */
  #relationsOf(read: TableRead): Relation[] {
    const { catalog } = this;
    const isBuiltIn = (read.schema ?? 'pg_catalog') === 'pg_catalog';
    if (this.#isIgnored(read) || (isBuiltIn && TYPE_CATALOGS.includes(read.name))) return [];
    const named = catalog.relationsNamed(read);
    if (named.length === 0) throw lacksTriggers(read);
    return named
      .filter((relation) => !this.#isIgnored(relation))
      .flatMap((relation) => catalog.familyOf(relation));
  }

  #view(view: Relation): Omit<Plan, 'reads'> {
    let found = this.#views.get(view);
    if (found) return found;
    if (view.definition === undefined) throw new NotYetKnown();
    // PostgreSQL lets one define views in a circle, though not read them.
    this.#views.set(view, { tags: [], tables: [], unfollowed: [] });
    const { statement, literals } = this.parser.parse(view.definition);
    const values = { literals, parameters: [] };
    const plan = this.planFor(statement, values);
    this.#views.delete(view);
    if (plan === undefined) throw new NotYetKnown();
    const through = (deed: string): string => `read the view ${shown(view)}, and so ${deed}`;
    if (typeof plan === 'string') throw new Untracked(through(plan));
    const unfollowed = plan.unfollowed.map(through);
    found = { tags: tagsOf(plan, values), tables: plan.tables, unfollowed };
    this.#views.set(view, found);
    return found;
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

/** Returns why its changes cannot be followed, if they cannot. */
function checkRelation(relation: Relation): string | undefined {
  const deed = (why: string): string => `read ${shown(relation)}, ${why}`;
  const kind = UNTRACKED_KINDS[relation.kind];
  if (kind) return deed(`${kind}, which can have no triggers`);
  if (relation.hasRowSecurity)
    throw new Untracked(deed('whose row security shows each user other rows'));
  if (relation.isSubscribed) return deed('which logical replication changes without triggers');
  if (relation.kind !== 'v' && relation.label === null) throw lacksTriggers(relation);
  return undefined;
}

function lacksTriggers(name: Name): Untracked {
  return new Untracked(
    `read ${shown(name)}, which has no triggers. If it is an ordinary table, install again as its owner. Otherwise add it to ignore, and tag its pages by hand`,
  );
}

/** The column, if the triggers of all the relations report it alike. */
function commonKey(relations: readonly Relation[], column: string): Key | undefined {
  const keys = relations.map(({ keys }) => keys.find(({ name }) => name === column));
  const [first] = keys;
  return keys.every((key) => key?.kind === first?.kind) ? first : undefined;
}

/** The conditions on a read's keys, the most selective first. */
function filtersOf(read: TableRead, keyOf: KeyFinder): RowFilter[] {
  const columns = new Set(read.conditions.map(({ column }) => column));
  const keys = [...columns].flatMap((column) => keyOf(read, column) ?? []);
  return keys
    .sort((a, b) => a.rank - b.rank)
    .flatMap((key) => valuesOf(read, key, keyOf).map((operands) => ({ key, operands })));
}

/**
 * Each list of values to which a key is limited. They carry over a join: from `p.id = 1` and
 * `c.post_id = p.id` follows `c.post_id = 1`.
 */
function valuesOf(
  read: TableRead,
  key: Key,
  keyOf: KeyFinder,
  seen = new Set<Condition>(),
): Operand[][] {
  return read.conditions.flatMap((condition) => {
    if (condition.column !== key.name || seen.has(condition)) return [];
    seen.add(condition);
    if ('operands' in condition) return [condition.operands];
    return condition.other.reads.flatMap((other) => {
      const otherKey = keyOf(other, condition.other.name);
      return otherKey?.kind === key.kind ? valuesOf(other, otherKey, keyOf, seen) : [];
    });
  });
}

export function shown({ schema, name }: Name): string {
  return schema === undefined ? name : `${schema}.${name}`;
}
