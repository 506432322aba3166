// A write is a call on a collection: `{ collection, method, args }`.
const { times } = require('../../../support/sync');
const {
  ANY_CASE,
  collection,
  contents,
  field,
  id,
  number,
  part,
  text,
  valueOf,
} = require('./documents');
const { byId, equality, filter } = require('./filters');

function assignment(random) {
  const name = field(random);
  return { [name]: valueOf(random, name) };
}

const pipeline = (random) =>
  random.pick([
    [{ $set: { [field(random)]: `$${field(random)}` } }],
    [{ $unset: field(random) }],
    [{ $set: { tags: { $cond: [{ $isArray: '$tags' }, { $slice: ['$tags', 1] }, []] } } }],
    [{ $replaceWith: { $mergeObjects: [{ _id: '$_id', name: text(random) }, '$$ROOT'] } }],
  ]);

const update = (random) =>
  random.weighted(
    [12, { $set: assignment(random) }],
    [1, { $set: { ...assignment(random), ...assignment(random) } }],
    [4, { $unset: { [field(random)]: '' } }],
    [1, { $unset: { [random.pick(['part.x', 'tags.0'])]: '' } }],
    [2, { $inc: { [random.early(['rank', 'part.x'])]: random.pick([1, -1]) } }],
    [2, { $push: random.early([{ tags: text(random) }, { parts: part(random) }]) }],
    [1, { $push: { tags: { $each: [text(random)], $position: 0, $slice: 2 } } }],
    [1, { $pull: random.early([{ tags: text(random) }, { parts: { x: number(random) } }]) }],
    [1, { $pop: { tags: random.pick([1, -1]) } }],
    [1, { $rename: { [field(random)]: field(random) } }],
    [2, { $set: { [random.pick(['tags.0', 'tags.2', 'tags.$[]', 'parts.$[].y'])]: text(random) } }],
    [1, { $set: { [random.pick(['part.x', 'parts.0.x', 'mixed.0'])]: number(random) } }],
    [2, pipeline(random)],
  );

const one = (random) => random.weighted([9, byId], [1, equality])(random);

const newDocument = (random) => ({ _id: id(random), ...contents(random) });

const inBulk = (random) =>
  random.pick([
    { insertOne: { document: newDocument(random) } },
    { updateOne: { filter: one(random), update: update(random) } },
    { replaceOne: { filter: one(random), replacement: contents(random) } },
    { deleteOne: { filter: one(random) } },
  ]);

/** The method, and then its arguments, which end with the options. */
const call = (random) =>
  random.weighted(
    [20, () => ['updateOne', one(random), update(random), {}]],
    [2, () => ['findOneAndUpdate', one(random), update(random), {}]],
    [1, () => ['updateOne', { tags: text(random) }, { $set: { 'tags.$': text(random) } }, {}]],
    [1, () => ['updateOne', { _id: 'ANT' }, update(random), { collation: ANY_CASE }]],
    [2, () => ['updateOne', { _id: id(random) }, update(random), { upsert: true }]],
    [
      2,
      () => ['replaceOne', { _id: id(random) }, contents(random), { upsert: random.chance(0.5) }],
    ],
    [5, () => ['insertOne', newDocument(random), {}]],
    [3, () => ['deleteOne', one(random), {}]],
    [1, () => ['updateMany', filter(random), update(random), {}]],
    [1, () => ['bulkWrite', times(3, () => inBulk(random)), { ordered: random.chance(0.5) }]],
  )();

function drawWrite(random, options) {
  const [method, ...args] = call(random);
  Object.assign(args.at(-1), options);
  return { collection: collection(random), method, args };
}

/** What one writer does in a round. With an `ending`, the `writes` are a transaction. */
exports.drawTurn = function drawTurn(random, hasTransactions) {
  const options = random.chance(0.2) ? { writeConcern: { w: 1 } } : {};
  if (!hasTransactions || random.chance(0.85)) return { writes: [drawWrite(random, options)] };
  const ending = random.weighted([3, 'commitTransaction'], [1, 'abortTransaction']);
  return { writes: times(2, () => drawWrite(random)), options, ending };
};
