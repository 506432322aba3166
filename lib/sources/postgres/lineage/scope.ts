import { SYSTEM_COLUMNS } from '../sql/nodes';
import { computedFrom, NotUnderstood, valuesOf } from './lineage';
import type { Field, Rows, Value } from './lineage';

/** An item of a `FROM`, as a qualified name finds it. */
export interface Item {
  /** Absent if it is not known. */
  name: string | undefined;
  /** Present if the name is a table's own, and was written with its schema. */
  schema?: string | undefined;
  fields: Field[];
}

/** What one `FROM` makes visible. */
export interface Level {
  items: Item[];
  /** Those that `*` stands for. */
  fields: Field[];
}

/** The names that are visible at one place in a statement. */
export class Scope {
  /** `constants` are the literals of the view whose definition this is. */
  static around(constants?: readonly string[]): Scope {
    return new Scope({ items: [], fields: [] }, new Map(), constants, undefined);
  }

  private constructor(
    readonly level: Level,
    /** Those of `WITH` clauses. Each mention of one is traced anew. */
    readonly queries: ReadonlyMap<string, () => Rows>,
    readonly constants: readonly string[] | undefined,
    readonly outer: Scope | undefined,
  ) {}

  /** One level further in. */
  withLevel(level: Level): Scope {
    return new Scope(level, this.queries, this.constants, this);
  }

  withQuery(name: string, trace: () => Rows): Scope {
    return new Scope(
      this.level,
      new Map(this.queries).set(name, trace),
      this.constants,
      this.outer,
    );
  }

  /** `parts` are such as `['posts', 'id']`. An empty one stands for `*`. */
  value(parts: readonly string[]): Value {
    const name = parts.at(-1) ?? '';
    const fields = this.fieldsOf(parts);
    const own = fieldNamed(fields, name);
    if (own) return own.value;
    if (SYSTEM_COLUMNS.has(name)) throw new NotUnderstood();
    // `posts.f` may mean `f(posts)`.
    if (parts.length > 1 || name === '') return computedFrom(valuesOf(fields));
    const found = this.#column(name);
    if (found?.isCertain) return found.value;
    const row = this.#itemsNamed(name, false).flatMap((item) => valuesOf(item.fields));
    if (!found && row.length === 0) throw new NotUnderstood();
    return computedFrom(found ? [found.value, ...row] : row);
  }

  /** The fields among which a name is looked for first. */
  fieldsOf(parts: readonly string[]): Field[] {
    const [, table, schema] = parts.toReversed();
    if (table === undefined) return this.level.fields;
    const [item, other] = this.#itemsNamed(table, true);
    const isCertain = item?.name === table && !other && (schema ?? item.schema) === item.schema;
    if (!isCertain) throw new NotUnderstood();
    return item.fields;
  }

  /** A field whose name is not known may be the one, and hide those further out. */
  #column(name: string): { value: Value; isCertain: boolean } | undefined {
    const own = fieldNamed(this.level.fields, name);
    if (own) return { value: own.value, isCertain: true };
    const outer = this.outer && this.outer.#column(name);
    const unnamed = valuesOf(this.level.fields.filter((it) => it.name === undefined));
    if (unnamed.length === 0) return outer;
    return { value: computedFrom(outer ? [...unnamed, outer.value] : unnamed), isCertain: false };
  }

  /** Those of the innermost level that has any. `orUnnamed` adds those before it that may have the name. */
  #itemsNamed(name: string, orUnnamed: boolean): Item[] {
    const named = this.level.items.filter((it) => it.name === name);
    if (named.length > 0 || !this.outer) return named;
    const unnamed = this.level.items.filter((it) => orUnnamed && it.name === undefined);
    return [...unnamed, ...this.outer.#itemsNamed(name, orUnnamed)];
  }
}

/** If another field has the name too, PostgreSQL refuses the statement, or they are the same. */
export function fieldNamed(fields: readonly Field[], name: string): Field | undefined {
  return fields.find((it) => it.name === name);
}
