// The types of columns. Each has few values, so that reads and writes often meet.
//   values:    as text. Keys use all of them, and other columns the first `common`.
//   spellings: other texts that PostgreSQL takes for the same value.
//   family:    columns of one family can be compared with each other.
//   isLoose:   equal values can look different, so grouping or sorting by them has no single answer.
const { times } = require('../../../support/sync');

/** 220 bytes, in fewer than 200 characters. */
const LONG = 'é'.repeat(110);

const DIGITS = ['1', '2', '3', '0', '4', '5', '6', '7', '-1'];

const integer = {
  family: 'integer',
  values: DIGITS,
  common: 5,
  spellings: (it) => [` ${it}`, it.replace(/^-?/, '$&0'), it.replace(/^(?!-)/, '+')],
  isNumber: true,
};

const text = {
  family: 'text',
  values: ['a', 'a ', LONG, "o'é", '', `${LONG}!`, 'A', '01', '1'],
  common: 6,
};

exports.TYPES = {
  int: { ...integer, sql: 'int' },
  bigint: { ...integer, sql: 'bigint' },
  /** JavaScript's numbers cannot tell these apart. */
  huge: {
    sql: 'bigint',
    family: 'huge',
    values: times(9, (n) => `900719925474099${n + 1}`),
    isNumber: true,
  },
  text: { ...text, sql: 'text' },
  varchar: { ...text, sql: 'varchar(255)' },
  uuid: {
    sql: 'uuid',
    family: 'uuid',
    values: times(9, (n) => `abcdef0${n}-0000-0000-0000-000000000000`),
    common: 4,
    spellings: (it) => [it.toUpperCase(), it.replaceAll('-', ''), `{${it}}`],
  },
  boolean: {
    sql: 'boolean',
    family: 'boolean',
    values: ['true', 'false'],
    spellings: (it) => (it === 'true' ? ['t', 'YES', '1'] : ['f', 'off', '0']),
  },
  state: { sql: 'state', family: 'state', values: ['live', 'draft', 'Gone'] },
  padded: {
    sql: 'char(3)',
    family: 'padded',
    values: ['a', 'b', 'A'],
    spellings: (it) => [`${it} `, `${it}  `],
  },
  numeric: { sql: 'numeric', values: ['1', '1.0', '1.00', '2.5'], isNumber: true, isLoose: true },
  jsonb: { sql: 'jsonb', values: ['{"a": 1}', '{"a": 1.0}', 'null', '[2]'], isLoose: true },
  json: {
    sql: 'json',
    values: ['{"a":1,"b":2}', '{"b":2,"a":1}', 'null'],
    isLoose: true,
    isOpaque: true,
  },
  /** A whole row, or an aggregate's list. What is opaque has no `=`. */
  opaque: { isLoose: true, isOpaque: true },
};

exports.quote = (value) => (value === null ? 'NULL' : `'${value.replaceAll("'", "''")}'`);
