import type { Column, TableRead } from './statement';

/** One item of a `FROM` clause. Only a table has a `read`. */
export interface FromItem {
  /** Absent if it is not certain by which names the item, or what is in it, can be reached. */
  name: string | undefined;
  /** Present if the name is a table's own, and was written with its schema. */
  schema?: string;
  read?: TableRead;
}

/** The names that are visible at one place in a statement. */
export class Scope {
  static readonly EMPTY = new Scope([], [], undefined);

  private constructor(
    readonly items: readonly FromItem[],
    /** Those of `WITH` clauses. */
    readonly queryNames: readonly string[],
    readonly outer: Scope | undefined,
  ) {}

  /** One level further in. */
  withItems(items: readonly FromItem[]): Scope {
    return new Scope(items, this.queryNames, this);
  }

  withQueries(names: readonly string[]): Scope {
    return new Scope(this.items, [...this.queryNames, ...names], this.outer);
  }

  /** `parts` are such as `['posts', 'id']`. Returns `undefined` unless the column is certainly a table's. */
  column(parts: readonly string[]): Column | undefined {
    const [name, table, schema] = parts.toReversed();
    const { items, outer } = this;
    if (name === undefined || items.some((item) => item.name === undefined)) return undefined;
    // It belongs to whichever table here has it. If two have, PostgreSQL refuses the statement.
    if (table === undefined) return { name, reads: items.flatMap(({ read }) => read ?? []) };

    const item = items.find((it) => it.name === table);
    if (!item) return outer?.column(parts);
    const isAmbiguous = items.some((it) => it !== item && it.name === table);
    const isCertain = !isAmbiguous && (schema === undefined || schema === item.schema);
    return item.read && isCertain ? { name, reads: [item.read] } : undefined;
  }
}
