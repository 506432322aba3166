const { driver } = require('../../../support/mongodb/site');

/** With the type of each number. */
const show = (value) =>
  driver.BSON.EJSON.stringify(value, { relaxed: false })
    .replaceAll(/\{"\$number(\w+)":"([^"]*)"\}/g, '$1($2)')
    .replaceAll(/(long){300}/g, 'long…');

const showCall = ({ collection, method, args }) =>
  `${collection}.${method}(${args.map(show).join(', ')})`;

/** What it takes to reproduce a stale page. */
const reportOf = ({
  seed,
  round,
  query,
  outcome,
  page,
  truth,
  turns = [],
  before = {},
  collections,
}) =>
  [
    `SEED=${seed}, round ${round}, outcome ${outcome}`,
    `Query: ${showCall(query)}`,
    `Page:\n${page}`,
    `Database:\n${truth}`,
    ...turns.map((lines, index) => `Writer ${index + 1}:\n${lines.join('\n')}`),
    ...Object.entries(before).map(
      ([name, documents]) =>
        `${name} ${show(collections[name].options)} before the round:\n${documents.map(show).join('\n')}`,
    ),
  ]
    .join('\n\n')
    .replaceAll(/(long){300}/g, 'long…');

module.exports = { reportOf, showCall };
