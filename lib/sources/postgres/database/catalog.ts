import { getOrInsert } from '../../../util';
import type { Kind } from '../tags';
import { mayBeCalled, type Argument, type Overload } from './overloads';

/** A name as a statement has it. */
export interface Name {
  schema: string | undefined;
  name: string;
}

/** A way in which a statement can reach a function. */
export interface Call extends Name {
  kind: 'function' | 'operator' | 'cast' | 'field' | 'attribute';
}

export interface Relation {
  id: string;
  schema: string;
  name: string;
  /** A table, a partitioned table, a view, a materialized view or a foreign table. */
  kind: 'r' | 'p' | 'v' | 'm' | 'f';
  hasRowSecurity: boolean;
  owner: Owner;
  /** True if logical replication writes to it, which fires no statement trigger. */
  isSubscribed: boolean;
  /** A view's query, once `ViewDefinitions` has read it. */
  definition?: string;
  parents: string[];
  /** Its name in tags. Null unless it has all its triggers. */
  label: string | null;
  /** True if its triggers know the columns that it has now, and describe writes by them. */
  isDescribed: boolean;
  /** Empty unless it has all its triggers. */
  columns: TableColumn[];
}

interface Owner {
  id: string;
  /** True unless the relation's row security is forced on its owner. */
  isExempt: boolean;
  /** True for a role to which no row security applies. */
  bypassesAll: boolean;
}

export interface TableColumn extends Argument {
  name: string;
  /** Its name in tags. */
  label: string;
  kind: Kind | null;
  /** Null unless it is a key, whose old and new values the triggers report. A lower rank selects fewer rows. */
  rank: number | null;
  isUnique: boolean;
  /** True if it is the whole primary key. */
  isId: boolean;
  /** True if it is computed from the others whenever it is read. */
  isVirtual: boolean;
}

/** What `catalogQuery` gives. */
export interface CatalogRows {
  relations: Relation[];
  calls: CallRow[];
  /** The names of the functions and operators that may return several rows. */
  setReturning: string[];
}

/** All the functions that one name may reach. */
interface CallRow extends Pick<Call, 'kind' | 'name'> {
  is_pure: boolean;
  /** Of those that are not pure. */
  schemas: string[] | null;
  /** Present if some are pure and some are not. */
  overloads: Overload[] | null;
}

/** The relations and functions of a database, at one time. */
export class Catalog {
  readonly #byId = new Map<string, Relation>();
  readonly #byName = new Map<string, Relation[]>();
  readonly #children = new Map<string, Relation[]>();
  readonly #calls: Map<string, CallRow>;
  readonly setReturning: ReadonlySet<string>;

  constructor({ relations, calls, setReturning }: CatalogRows) {
    this.setReturning = new Set(setReturning);
    for (const relation of relations) {
      this.#byId.set(relation.id, relation);
      getOrInsert(this.#byName, relation.name, () => []).push(relation);
      for (const it of relation.parents) getOrInsert(this.#children, it, () => []).push(relation);
    }
    this.#calls = new Map(calls.map((call) => [`${call.kind} ${call.name}`, call]));
  }

  /** All that a name may mean. Which schema comes first depends on the connection's `search_path`. */
  relationsNamed({ schema, name }: Name): Relation[] {
    const named = this.#byName.get(name) ?? [];
    return schema === undefined ? named : named.filter((relation) => relation.schema === schema);
  }

  /** The tables through which a table's rows can be written: its descendants, and all their ancestors. */
  familyOf(table: Relation): Relation[] {
    const family = new Set([table]);
    for (const { id } of family)
      for (const child of this.#children.get(id) ?? []) family.add(child);
    for (const { parents } of family) {
      for (const parent of parents.map((id) => this.#byId.get(id))) if (parent) family.add(parent);
    }
    return [...family];
  }

  /**
   * True if the call's result depends only on its arguments, whichever overload they may select.
   * `args` has `undefined` for an argument whose type is not known.
   */
  isPure({ kind, name }: Call, args?: readonly (Argument | undefined)[]): boolean {
    const row = this.#calls.get(`${kind} ${name}`);
    // Of the other kinds, the catalog has only those that the user has defined.
    if (!row) return kind !== 'function';
    const called = args && row.overloads ? mayBeCalled(row.overloads, args) : [];
    return row.is_pure || (called.length > 0 && called.every(({ isPure }) => isPure));
  }

  /** The schemas that have a function which the call may mean, and which is not pure. */
  schemasOf({ kind, name }: Call): string[] {
    return this.#calls.get(`${kind} ${name}`)?.schemas ?? [];
  }
}
