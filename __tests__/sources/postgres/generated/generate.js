// Draws a schema, queries and transactions. Each table has an id, a parent in the table before it, an
// indexed text and a plain number. There are few values, so that reads and writes often meet.

/** For each type of key: the nth value, and other spellings of it that PostgreSQL accepts. */
const KEYS = {
  int: (n) => [String(n), `0${n}`, `+${n}`, ` ${n}`],
  bigint: (n) => [`900719925474099${n}`],
  text: (n) => [['a', 'A', "o'é", 'a ', '01', '1'][n]],
  uuid: (n) => {
    const uuid = `abcdef0${n}-0000-0000-0000-000000000000`;
    return [uuid, uuid.toUpperCase(), uuid.replaceAll('-', ''), `{${uuid}}`];
  },
};

const VALUES = 6;
const JOINS = ['JOIN', 'LEFT JOIN', 'RIGHT JOIN', 'FULL JOIN'];
const ON_DELETE = ['CASCADE', 'SET NULL'];

const quote = (text) => `'${text.replaceAll("'", "''")}'`;

exports.Generator = class Generator {
  /** `random` has `below(n)` and `pick(list)`. */
  constructor(random) {
    this.random = random;
    const types = [0, 1, 2].map(() => random.pick(Object.keys(KEYS)));
    this.tables = types.map((id, index) => ({
      name: `t${index}`,
      above: `t${Math.max(0, index - 1)}`,
      types: { id, parent: types[Math.max(0, index - 1)], label: 'text', n: 'int' },
    }));
  }

  schema() {
    const { pick } = this.random;
    return this.tables.flatMap((table) => {
      const { name, above, types } = table;
      const partitioning = pick(['', '', 'PARTITION BY HASH (id)']);
      const partition = (n) =>
        `CREATE TABLE ${name}_${n} PARTITION OF ${name} FOR VALUES WITH (MODULUS 2, REMAINDER ${n})`;
      const key = `REFERENCES ${above} ON UPDATE CASCADE ON DELETE ${pick(ON_DELETE)}`;
      return [
        `CREATE TABLE ${name} (id ${types.id} PRIMARY KEY, parent ${types.parent}, label text, n int) ${partitioning}`,
        ...(partitioning ? [partition(0), partition(1)] : []),
        `ALTER TABLE ${name} ADD FOREIGN KEY (parent) ${key}`,
        `CREATE INDEX ON ${name} (label)`,
        `CREATE VIEW ${name}_view AS SELECT * FROM ${name} a WHERE ${this.#condition(table, 'a')}`,
        ...[0, 1, 2, 3].map((n) => `INSERT INTO ${name} VALUES (${quote(KEYS[types.id](n)[0])})`),
        `UPDATE ${name} SET n = 0, parent = ${quote(KEYS[types.parent](1)[0])}`,
      ];
    });
  }

  /** `{ text, values }`. Its one row has the result in a fixed order. */
  query() {
    const { pick } = this.random;
    const values = pick([[], undefined]);
    const table = pick(this.tables);
    const above = this.tables.find(({ name }) => name === table.above);
    const [a, b] = [
      () => this.#condition(table, 'a', values),
      () => this.#condition(above, 'b', values),
    ];
    const link = 'a.parent = b.id';
    const body = pick([
      () => `SELECT * FROM ${table.name} a WHERE ${a()}`,
      () => `SELECT * FROM ${table.name} WHERE ${this.#condition(table, undefined, values)}`,
      () => `SELECT * FROM ${table.name}_view a WHERE ${a()}`,
      () =>
        `SELECT a, b FROM ${table.name} a ${pick(JOINS)} ${above.name} b ON ${link} WHERE ${pick([a, b])()}`,
      () =>
        `SELECT a, b FROM ${table.name} a ${pick(JOINS)} ${above.name} b ON ${link} AND ${pick([a, b])()}`,
      () =>
        `SELECT b, (SELECT sum(n) FROM ${table.name} a WHERE ${link}) FROM ${above.name} b WHERE ${b()}`,
      () =>
        `SELECT * FROM ${above.name} b WHERE ${b()} AND ${pick(['', 'NOT'])} EXISTS (SELECT FROM ${table.name} a WHERE ${link} AND ${a()})`,
      () =>
        `WITH ${above.name} AS (SELECT * FROM ${table.name} a WHERE ${a()}) TABLE ${above.name}`,
      () =>
        `SELECT n FROM ${table.name} a WHERE ${a()} UNION ALL SELECT n FROM ${above.name} b WHERE ${b()}`,
    ])();
    return {
      text: `SELECT string_agg(r::text, ' ' ORDER BY r::text) AS result FROM (${body}) r`,
      values,
    };
  }

  /** The statements of one transaction, or one that commits itself. Some break a constraint. */
  transaction() {
    const { pick } = this.random;
    const write = () => this.#write();
    return pick([
      () => [write()],
      () => ['BEGIN', write(), write(), 'COMMIT'],
      () => ['BEGIN', write(), 'COMMIT'],
      () => ['BEGIN', write(), 'SAVEPOINT s', write(), 'ROLLBACK TO s', 'COMMIT'],
      () => ['BEGIN', write(), 'ROLLBACK'],
    ])();
  }

  #write() {
    const { pick, below } = this.random;
    const table = pick(this.tables);
    const value = (column) => quote(KEYS[table.types[column]](below(VALUES))[0]);
    const where = `WHERE id = ${value('id')}`;
    const insert = `INSERT INTO ${table.name} VALUES (${['id', 'parent', 'label', 'n'].map(value)})`;
    const column = pick(['id', 'parent', 'parent', 'label']);
    return pick([
      `${insert} ON CONFLICT DO NOTHING`,
      `${insert} ON CONFLICT (id) DO UPDATE SET label = excluded.label, parent = excluded.parent`,
      `UPDATE ${table.name} SET n = n + 1 ${where}`,
      `UPDATE ${table.name} SET ${column} = ${value(column)} ${where}`,
      `UPDATE ${table.name} SET ${column} = ${value(column)} ${where}`,
      `DELETE FROM ${table.name} ${where}`,
    ]);
  }

  /** With `values`, it uses parameters and adds their values. */
  #condition(table, alias, values) {
    const { pick, below } = this.random;
    const term = () => {
      const name = pick(['id', 'id', 'parent', 'label', 'n']);
      const column = alias ? `${alias}.${name}` : name;
      const spelling = () => pick(KEYS[table.types[name]](below(VALUES)));
      const value = (given = spelling()) => (values ? `$${values.push(given)}` : quote(given));
      return pick([
        () => `${column} = ${value()}`,
        () => `${value()} = ${column}`,
        () => `${column} IN (${value()}, ${value()})`,
        () =>
          values ? `${column} = ANY (${value([spelling(), spelling()])})` : `${column} IS NULL`,
      ])();
    };
    return pick([
      term,
      term,
      term,
      () => `${term()} AND ${term()}`,
      () => `(${term()} OR ${term()})`,
      () => `NOT ${term()}`,
    ])();
  }
};
