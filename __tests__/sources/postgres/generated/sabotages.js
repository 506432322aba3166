// Each breaks one rule of the source. `pool` leads to a database that has its triggers.
const { rowsOf } = require('../../../support/postgres/site');
const { replace } = require('../../../support/replace');

const internal = (file) => require(`../../../../dist/sources/${file}`);

const inRules = (name, replacement) => () =>
  replace(internal('postgres/lineage/rules'), name, replacement);

/** Has a rule look at other steps than those that rows take. */
const withSteps = (name, change) =>
  inRules(name, (rule, steps, ...rest) => rule(steps.flatMap(change), ...rest));

const withoutSteps = (name, kind) => withSteps(name, (step) => (step.kind === kind ? [] : step));

const inLineage = (name, replacement) => () =>
  replace(internal('postgres/lineage/lineage'), name, replacement);

const inTriggers = (from, to) => async (pool) => {
  const sql = "SELECT pg_get_functiondef(oid) AS text FROM pg_proc WHERE proname ^@ 'on_write_'";
  for (const { text } of await rowsOf(pool, sql)) await pool.query(text.replaceAll(from, to));
};

const readsLack = (form) => () =>
  replace(internal('postgres/tags').TAGS, 'ofRead', (ofRead, ...args) =>
    ofRead(...args).filter((tag) => !form.test(tag)),
  );

exports.SABOTAGES = {
  'OR is taken for AND': () =>
    replace(internal('postgres/sql/equalities'), 'equalitiesIn', (equalitiesIn, clause) =>
      equalitiesIn(clause && JSON.parse(JSON.stringify(clause).replaceAll('OR_EXPR', 'AND_EXPR'))),
    ),
  'a condition is passed into a subquery with a limit': inLineage(
    'addConditions',
    (add, rows, equations) => add({ filterable: rows.reads }, equations),
  ),
  'a window is taken to show only its own row': inLineage(
    'computedFrom',
    (computedFrom, values) => ({
      ...computedFrom(values),
      spansRows: false,
    }),
  ),
  'the columns that filter and sort matter only in the shown rows': inLineage(
    'markAsDeciding',
    (mark, values) => {
      const { computedFrom, markAsUsed } = internal('postgres/lineage/lineage');
      markAsUsed(values);
      return computedFrom(values).inputs;
    },
  ),
  'an alias is taken for the column of its name': () =>
    replace(internal('postgres/reads/read-plan'), 'planRead', (planRead, read, fields, isPaged) => {
      const plainOf = ({ name }) => ({
        read,
        column: read.table.columns.find((it) => it.name === name),
      });
      const byName = fields.map((it) =>
        it.name === 'id' ? { value: { plain: plainOf(it) } } : it,
      );
      return planRead(read, byName, isPaged);
    }),
  'every offset is taken for 0': inRules('stepsOf', (stepsOf, read) => stepsOf(read, false)),
  'a hidden row is taken to keep no row of nulls away': withoutSteps(
    'hiddenRowsHaveNoEffect',
    'optional',
  ),
  'join values are taken from a result that the joined table filters': withoutSteps(
    'onlyAddsTo',
    'filter',
  ),
  'join values are taken from a result that the joined table sorts': withoutSteps(
    'onlyAddsTo',
    'sort',
  ),
  'every join is taken to match one row': withSteps('onlyAddsTo', (step) => ({
    ...step,
    isToOne: true,
  })),
  "the shown rows' ids are left out": () =>
    replace(internal('postgres/tags').TAGS, 'ofRead', (ofRead, table, { listing, ...rest }) =>
      ofRead(table, { ...rest, listing: listing && { ...listing, ids: { values: [] } } }),
    ),
  'a key is looked up wrongly': () =>
    replace(internal('postgres/reads/plan'), 'withLookedUp', (withLookedUp, read) =>
      withLookedUp(read, null),
    ),
  "an outer join's condition is taken to limit both sides": inLineage(
    'addStep',
    (addStep, rows, step) => {
      addStep(rows, step);
      if (step.kind !== 'filter') return;
      const { addConditions } = internal('postgres/lineage/lineage');
      addConditions(
        rows,
        rows.reads.flatMap(({ matchedBy }) => matchedBy),
      );
    },
  ),
  'inserts are not heeded': readsLack(/:\+$/),
  'deletes are not heeded': readsLack(/:-$/),
  "a row's changed columns are not heeded": readsLack(/=.*~(?!id$)/),
  'a row that gets a value is not heeded': readsLack(/:\+\w+=\w+$/),
  'a value that is too long to name is not heeded': readsLack(/=\?$/),
  'old key values are left out': inTriggers(/concat\(('\w+=', )?o\./g, 'concat($1r.'),
  'a change to or from null counts as none': inTriggers(
    /record_image_ne\(ROW\((o\.\w+)\), ROW\((r\.\w+)\)\)/g,
    '$1::text <> $2::text',
  ),
  'a write is invalidated before its commit': () =>
    replace(
      internal('postgres/writes/session-writes').SessionWrites.prototype,
      'queryEnded',
      (ended) => ended(false),
    ),
};

/** Where to begin the search for the faults that few seeds show. */
exports.FIRST_SEEDS = {
  'a condition is passed into a subquery with a limit': 11,
  'a window is taken to show only its own row': 15,
  'a hidden row is taken to keep no row of nulls away': 6,
  'join values are taken from a result that the joined table sorts': 4,
  'a value that is too long to name is not heeded': 9,
};
