const { times } = require('../../../support/sync');
const { anything, field, id, number, part, scalar, text } = require('./documents');

/** A path, and what to compare it with. */
const target = (random) =>
  random.weighted(
    [8, ['rank', number]],
    [6, ['name', text]],
    [6, ['tags', text]],
    [3, ['mixed', scalar]],
    [2, ['parent', id]],
    [1, ['mixed', anything]],
    [1, ['part', part]],
    [1, ['part.x', number]],
    [1, ['parts.y', text]],
    [1, ['tags.0', text]],
  );

/** `conditionOn` is given a function that draws values. */
const onPath = (conditionOn) => (random) => {
  const [path, draw] = target(random);
  return { [path]: conditionOn(() => draw(random), random) };
};

const equality = onPath((value) => value());

const byId = (random) => ({
  _id: random.chance(0.8) ? id(random) : { $in: times(3, () => id(random)) },
});

const condition = (random) =>
  random.weighted(
    [16, equality],
    [3, onPath((value) => ({ $in: times(random.below(4), value) }))],
    [1, onPath((value) => ({ $all: times(2, value) }))],
    [1, onPath((value) => ({ $eq: value(), $ne: value() }))],
    [1, onPath((value) => ({ $ne: value() }))],
    [1, onPath((value) => ({ $gte: value() }))],
    [1, () => ({ [field(random)]: random.pick([null, { $exists: true }, { $exists: false }]) })],
    [1, () => ({ tags: { $size: random.below(3) } })],
    [1, () => ({ parts: { $elemMatch: { x: number(random), y: { $ne: text(random) } } } })],
  )(random);

const joined = (operator) => (random) => ({
  [operator]: times(random.pick([1, 2, 2]), () => condition(random)),
});

const filter = (random) =>
  random.weighted(
    [16, condition],
    [4, byId],
    [2, () => ({})],
    [2, () => ({ ...condition(random), ...condition(random) })],
    [1, () => ({ ...byId(random), ...condition(random) })],
    [2, joined('$or')],
    [1, joined('$and')],
    [1, joined('$nor')],
    [1, () => ({ ...equality(random), $expr: { $lt: ['$rank', '$part.x'] } })],
  )(random);

module.exports = { byId, equality, filter };
