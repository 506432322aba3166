// What the parts of one query share: its parameters, and the names that are taken.
const { quote } = require('../types');

exports.Draft = class Draft {
  #values = [];
  #names = new Set();
  /** The tables whose names a `WITH` has taken. */
  #hidden = new Set();

  constructor(random, { tables, views }, hasParameters) {
    Object.assign(this, { random, tables, views, hasParameters });
  }

  /** A name that is new in this query: `wanted`, if that is free. */
  name(wanted) {
    const name = wanted && !this.#names.has(wanted) ? wanted : `x${this.#names.size}`;
    this.#names.add(name);
    return name;
  }

  hide(table) {
    this.#hidden.add(table.name);
    return table.name;
  }

  nameOf({ name }) {
    const plain = this.#hidden.has(name) ? [] : [name, name, `"${name}"`];
    return this.random.pick([`"public"."${name}"`, ...plain]);
  }

  /** A mark, which `finish` numbers. A part that is drawn need not be used. */
  parameter(value) {
    return `$<${this.#values.push(value) - 1}>`;
  }

  number(value) {
    return this.hasParameters ? this.parameter(value) : String(value);
  }

  /** One of the values that the column often has, as text. */
  textFor({ type, holds }) {
    const { chance, early, pick } = this.random;
    const value = early(type.values.slice(0, holds ? undefined : type.common));
    return type.spellings && chance(0.2) ? pick(type.spellings(value)) : value;
  }

  /** The same as SQL, in one of the ways to write it. */
  valueFor(column) {
    const { chance, pick } = this.random;
    const { type } = column;
    const text = this.textFor(column);
    const isNative = /^(true|false|-?\d)$/.test(text);
    const mayBeBare = type.family === 'boolean' ? /^(true|false)$/.test(text) : type.isNumber;
    const isBare = mayBeBare && chance(0.6);
    if (isBare && !this.hasParameters) return text;
    const given = isBare && isNative ? JSON.parse(text) : text;
    const sql = this.hasParameters ? this.parameter(given) : quote(text);
    return chance(0.12) ? pick([`${sql}::${type.sql}`, `CAST(${sql} AS ${type.sql})`]) : sql;
  }

  /** `{ text, values }` */
  finish(sql) {
    const marks = [...new Set(sql.match(/\$<\d+>/g))];
    return {
      text: sql.replace(/\$<\d+>/g, (mark) => `$${marks.indexOf(mark) + 1}`),
      values: marks.map((mark) => this.#values[mark.slice(2, -1)]),
    };
  }
};

/** Joins the parts that are present. */
exports.words = (...parts) => parts.filter(Boolean).join(' ');
