// Draws transactions for the rows that the tables have now, so that few writes miss or are refused.
// Most change one column of one row: a larger write would invalidate a page that lacks a tag anyway.
const { times } = require('../../../support/sync');
const { quote } = require('./types');

const namesOf = (columns) => columns.map(({ name }) => name);

exports.Writes = class Writes {
  /** `rows` has each table's rows by its name, with every value as text. */
  constructor(random, tables, rows = {}) {
    this.random = random;
    this.tables = tables;
    this.rows = Object.fromEntries(tables.map(({ name }) => [name, [...(rows[name] ?? [])]]));
  }

  /** The statements that give empty tables their rows. */
  fill() {
    return this.tables.map((table) => this.#insert(table, table.size));
  }

  /** `{ table, statements }`: one transaction, or a statement that commits itself. Some are refused. */
  transaction() {
    const { pick, weighted } = this.random;
    const drained = this.tables.find(({ name, size }) => this.rows[name].length < size - 2);
    if (drained) {
      const missing = drained.size - this.rows[drained.name].length;
      return { table: drained, statements: [this.#insert(drained, missing)] };
    }
    const table = pick(this.tables);
    const write = () => this.#write(table);
    const other = () => this.#write(pick(this.tables));
    const statements = weighted(
      [8, () => [write()]],
      [4, () => ['BEGIN', write(), 'COMMIT']],
      [3, () => ['BEGIN', write(), other(), 'COMMIT']],
      [1, () => ['BEGIN', write(), 'SAVEPOINT s', other(), 'ROLLBACK TO s', 'COMMIT']],
      [1, () => ['BEGIN', 'SAVEPOINT s', write(), 'RELEASE s', 'COMMIT']],
      [1, () => ['BEGIN', write(), 'ROLLBACK']],
    )();
    return { table, statements };
  }

  #write(table) {
    const { pick, some, weighted } = this.random;
    const { name, columns, key, size } = table;
    const rows = this.rows[name];
    const [row, second] = some(rows, 2);
    if (!second) return this.#insert(table, 1);
    const contents = columns.filter((it) => !key?.includes(it.name));
    const column = pick(contents);
    const [one, two] = [row, second].map((it) => locate(table, it));
    const both = `(${one}) OR (${two})`;
    const change = (it) => `${it.name} = ${quote(this.#value(table, it, row[it.name]))}`;
    const keep = (it) => `${it.name} = ${quote(row[it.name])}`;
    const update = (set, where = one) => `UPDATE ${name} SET ${set} WHERE ${where}`;
    const swap = (it) =>
      `${it.name} = CASE WHEN ${one} THEN ${typed(it, second)} ELSE ${typed(it, row)} END`;
    const keyColumn = pick(columns.filter((it) => (key ?? ['id']).includes(it.name)));

    return weighted(
      [20, () => update(change(column))],
      [2, () => update(some(contents, 2).map(change))],
      // As from an ORM that saves every field.
      [2, () => update(columns.map((it) => (it === column ? change(it) : keep(it))))],
      [1, () => update(pick([keep(column), `${column.name} = ${column.name}`]))],
      // Of several rows, some stay as they are.
      [2, () => update(keep(column), both)],
      [1, () => update('n = (n + 1) % 4', pick([both, 'n < 2', 'true']))],
      // The table has the same values in that column afterwards.
      [3, () => update(swap(table.isDeferrable ? pick([column, keyColumn]) : column), both)],
      [3, () => update(change(keyColumn))],
      [2, () => this.#upsert(table, row, column)],
      [rows.length > size ? 2 : 8, () => this.#insert(table, pick([1, 1, 1, 2]))],
      [
        rows.length < size ? 2 : 6,
        () => `DELETE FROM ${name} WHERE ${pick([one, one, one, both])}`,
      ],
    )();
  }

  #insert(table, count) {
    const rows = times(count, () => {
      const row = this.#newRow(table);
      this.rows[table.name].push(row);
      return row;
    });
    return insertOf(table, rows);
  }

  /** Changes `row`, adds another, or does both in one statement. */
  #upsert(table, row, column) {
    if (!table.key || table.isDeferrable) return this.#insert(table, 1);
    const changed = { ...row, [column.name]: this.#value(table, column, row[column.name]) };
    const added = this.#newRow(table);
    const action = this.random.weighted(
      [4, `UPDATE SET ${column.name} = excluded.${column.name}`],
      [1, 'NOTHING'],
    );
    const rows = this.random.pick([[changed], [changed], [added], [changed, added]]);
    return `${insertOf(table, rows)} ON CONFLICT (${table.key}) DO ${action}`;
  }

  #newRow(table) {
    const isTaken = (row) =>
      this.rows[table.name].some((it) => table.key?.every((name) => it[name] === row[name]));
    for (let tries = 0; ; tries++) {
      const row = Object.fromEntries(table.columns.map((it) => [it.name, this.#value(table, it)]));
      if (!isTaken(row) || tries === 50) return row;
    }
  }

  /** Another value than `old`, which the constraints allow if there is such a one. */
  #value(table, column, old) {
    const { chance, early } = this.random;
    const { name, type, holds, isReference, isRequired, isUnique } = column;
    if (!isRequired && old !== null && chance(0.17)) return null;
    const has = (other, field, value) => this.rows[other].some((it) => it[field] === value);
    const mustBeNew = isUnique || String(table.key) === name;
    const allowed = type.values
      .slice(0, holds ? undefined : type.common)
      .filter((it) => it !== old && !(mustBeNew && has(table.name, name, it)))
      .filter((it) => !isReference || has(holds, 'id', it));
    return early(allowed) ?? (isRequired ? type.values[0] : null);
  }
};

function insertOf({ name, columns }, rows) {
  const tuples = rows.map((row) => `(${columns.map((it) => quote(row[it.name]))})`);
  return `INSERT INTO ${name} (${namesOf(columns)}) VALUES ${tuples}`;
}

function locate({ key, columns }, row) {
  const term = (name) =>
    key
      ? `${name} = ${quote(row[name])}`
      : `${name}::text IS NOT DISTINCT FROM ${quote(row[name])}`;
  return (key ?? namesOf(columns)).map(term).join(' AND ');
}

const typed = ({ name, type }, row) => `${quote(row[name])}::${type.sql}`;
