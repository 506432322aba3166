// A query is a call on a collection: `{ collection, method, args }`.
const { ANY_CASE, collection, field, text } = require('./documents');
const { filter } = require('./filters');

const path = (random) => (random.chance(0.15) ? random.pick(['part.x', 'parts.y']) : field(random));

const projection = (random) =>
  random.weighted(
    [8, { [path(random)]: 1 }],
    [2, { rank: 1, name: 1 }],
    [2, { _id: 1 }],
    [2, { _id: 0, [path(random)]: 1 }],
    [1, { [path(random)]: 0 }],
    [1, { _id: 0 }],
    [1, { name: 1, tags: { $slice: 1 } }],
    [1, { parts: { $elemMatch: { y: text(random) } } }],
    [1, { _id: '$rank', name: 1 }],
  );

const totalSort = (random) => ({
  ...(random.chance(0.7) && { [path(random)]: random.pick([1, -1]) }),
  _id: random.pick([1, -1]),
});

const slice = (random) => ({
  ...(random.chance(0.4) && { skip: 1 + random.below(2) }),
  ...(random.chance(0.7) && { limit: 1 + random.below(3) }),
});

function find(random, where, options) {
  if (random.chance(0.6)) options.projection = projection(random);
  if (random.chance(0.5)) Object.assign(options, { sort: totalSort(random) }, slice(random));
  if (random.chance(0.1)) options.batchSize = 1 + random.below(2);
  return { method: 'find', args: [where, options], isOrdered: 'sort' in options };
}

const count = (random, where, options) => ({
  method: 'countDocuments',
  args: [where, { ...options, ...(random.chance(0.2) && slice(random)) }],
});

const distinct = (random, where, options) => ({
  method: 'distinct',
  args: [path(random), where, options],
});

function aggregate(random, where, options) {
  const from = random.pick(['posts', 'notes']);
  const stages = random.pick([
    [{ $lookup: { from, localField: 'parent', foreignField: '_id', as: 'found' } }],
    [{ $lookup: { from, pipeline: [{ $match: filter(random) }, { $count: 'n' }], as: 'found' } }],
    [{ $sort: totalSort(random) }, { $limit: 2 }],
    [{ $unwind: '$tags' }, { $count: 'n' }],
    [{ $count: 'n' }],
  ]);
  return { method: 'aggregate', args: [[{ $match: where }, ...stages], options] };
}

exports.drawQuery = function drawQuery(random) {
  const draw = random.weighted([14, find], [3, count], [1, distinct], [2, aggregate]);
  const options = random.chance(0.15) ? { collation: ANY_CASE } : {};
  return { collection: collection(random), ...draw(random, filter(random), options) };
};

/** Resolves with a list, whatever the method. */
exports.resultOf = async function resultOf(database, { collection, method, args }) {
  const result = await database.collection(collection)[method](...args);
  return result.toArray?.() ?? [result].flat();
};
