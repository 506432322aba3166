// Each breaks one rule of the source.
const { replace } = require('../../../support/replace');

const internal = (file) => require(`../../../../dist/sources/mongodb/${file}`);

const withEvents = (change) => () =>
  replace(internal('writes/events'), 'addEvent', (addEvent, changes, event) =>
    addEvent(changes, { ...event, ...change(event) }),
  );

const withoutOption = (name) => () =>
  replace(internal('reads/plan'), 'planOf', (planOf, command, ...rest) =>
    planOf(Object.fromEntries(Object.entries(command).filter(([it]) => it !== name)), ...rest),
  );

exports.SABOTAGES = {
  'numbers of different types are spelled apart': () =>
    replace(internal('tags'), 'spell', (spell, value, isKey) =>
      spell(value?._bsontype === 'Decimal128' ? `decimal ${value}` : value, isKey),
    ),
  'the members of a list are not named': withEvents(({ fields }) => ({
    fields: fields?.map((it) => (Array.isArray(it.v) ? { ...it, v: [] } : it)),
  })),
  'a collation is ignored': withoutOption('collation'),
  'skip is ignored': withoutOption('skip'),
  'removed fields are left out': withEvents(() => ({ removed: [] })),
  'the fields of a sort do not decide': withoutOption('sort'),
  "a write's reply is not held": () =>
    replace(internal('writes/own-writes').OwnWrites.prototype, 'ended', async () => {}),
};

/** Seeds that find a fault early. Should the draws change, the search only takes longer. */
exports.FIRST_SEEDS = { 'a collation is ignored': 5 };
