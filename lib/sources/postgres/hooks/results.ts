// Keeps results as the server has sent them. The application's own rows may have been through its type
// parsers, and lack a column whose name is there twice.

export type RawRows = readonly (readonly (string | null)[])[];

export interface FieldDescription {
  format: string;
}

/** Of a longer result, nothing is kept. */
const MOST_ROWS = 2000;

/** The results on one connection. */
export class Results {
  #expected = 0;
  /** The result that is arriving. */
  #current: { fields: object; rows: RawRows[number][] } | undefined;
  /** By the list of fields, which `pg` hands on to the application. */
  readonly #ended = new WeakMap<object, RawRows>();

  /** Call it before a query is sent. Returns a function to call once, with what the query has given. */
  expect(): (result: unknown) => RawRows | undefined {
    this.#expected += 1;
    return (result) => {
      this.#expected -= 1;
      const { fields = {} } = (result ?? {}) as { fields?: object };
      const rows = this.#ended.get(fields);
      this.#ended.delete(fields);
      return rows;
    };
  }

  begin(fields: readonly FieldDescription[]): void {
    const isKept = this.#expected > 0 && fields.every(({ format }) => format === 'text');
    this.#current = isKept ? { fields, rows: [] } : undefined;
  }

  add(row: RawRows[number]): void {
    if (this.#current && this.#current.rows.push(row) > MOST_ROWS) this.#current = undefined;
  }

  end(): void {
    if (this.#current) this.#ended.set(this.#current.fields, this.#current.rows);
    this.#current = undefined;
  }
}
