// Which writes drop a page, and which leave it. Each is fresh as soon as it resolves.
const { onEachStore } = require('../../support/matrix');
const { driver, newSite, useReplicaSet, useStandalone } = require('../../support/mongodb/site');
const { untilHit } = require('../../support/source-site');

const { Decimal128, Double, Long } = driver;
const [replicaSet, standalone] = [useReplicaSet(), useStandalone()];

const find =
  (filter, options) =>
  ({ posts }) =>
    posts.find(filter, options).toArray();
const update =
  (_id, change) =>
  ({ posts }) =>
    posts.updateOne({ _id }, change);
const set = (_id, fields) => update(_id, { $set: fields });
const insert =
  (document) =>
  ({ posts }) =>
    posts.insertOne({ ...document });
const remove =
  (_id) =>
  ({ posts }) =>
    posts.deleteOne({ _id });
const comment =
  (post) =>
  ({ comments }) =>
    comments.insertOne({ post });
const retitle = (_id) => set(_id, { title: 'edited' });
const VIEW = update(1, { $inc: { views: 1 } });
const NEW_POST = insert({ _id: 5, slug: 'e', title: 'new' });
const LOOKUP = {
  $lookup: { from: 'comments', localField: '_id', foreignField: 'post', as: 'comments' },
};

/** For each read, the writes that leave its page, and the writes that each change it. */
const CASES = {
  'by id': [
    find({ _id: 1 }),
    [retitle(2), NEW_POST],
    [VIEW, update(1, { $unset: { tags: 1 } }), remove(1)],
  ],
  'some fields': [
    find({ _id: { $in: [1, 5] } }, { projection: { title: 1 } }),
    [VIEW, retitle(2)],
    [retitle(1), NEW_POST],
  ],
  'by slug': [
    find({ slug: 'a' }),
    [retitle(2), NEW_POST, remove(3)],
    [retitle(1), set(2, { slug: 'a' })],
  ],
  'by a field that is not shown': [
    find({ slug: 'a' }, { projection: { title: 1 } }),
    [VIEW],
    [set(1, { slug: 'z' })],
  ],
  'a first page': [
    find({}, { sort: { _id: 1 }, limit: 2 }),
    [retitle(3), remove(4)],
    [retitle(2), remove(1)],
  ],
  'a second page': [find({}, { sort: { _id: 1 }, skip: 2, limit: 1 }), [retitle(1)], [remove(1)]],
  'a count': [
    ({ comments }) => comments.countDocuments({ post: 1 }),
    [comment(2)],
    [
      comment(1),
      comment(Long.fromNumber(1)),
      comment(new Double(1)),
      comment(Decimal128.fromString('1.0')),
      comment([3, 1]),
    ],
  ],
  'without ids': [find({}, { projection: { _id: 0, title: 1 } }), [VIEW], [retitle(3), remove(4)]],
  distinct: [({ posts }) => posts.distinct('title'), [VIEW], [retitle(3)]],
  'a member of a list': [
    find({ tags: 'a' }),
    [retitle(2)],
    [update(2, { $push: { tags: 'a' } }), update(2, { $pop: { tags: 1 } })],
  ],
  'a list that is also looked at otherwise': [
    find({ tags: { $all: ['a', 'z'] } }),
    [],
    [update(1, { $push: { tags: 'z' } })],
  ],
  'a missing field': [find({ tags: null }), [VIEW], [update(2, { $unset: { tags: 1 } }), NEW_POST]],
  'a large value': [find({ tags: 'x' }), [], [set(2, { tags: ['x', 'y'.repeat(5000)] })]],
  'a collation': [
    find({ slug: 'Z' }, { collation: { locale: 'en', strength: 2 } }),
    [VIEW],
    [set(2, { slug: 'z' })],
  ],
  'a nested field': [find({ 'meta.lang': 'en' }), [VIEW], [set(2, { 'meta.lang': 'en' })]],
  $expr: [find({ $expr: { $gt: ['$views', 0] } }), [comment(1)], [VIEW]],
  $lookup: [({ posts }) => posts.aggregate([LOOKUP]).toArray(), [], [comment(1), VIEW]],
  'several batches': [find({}, { batchSize: 1, limit: 3 }), [comment(1)], [retitle(3)]],
  'a replacement': [
    find({ slug: 'z' }),
    [],
    [({ posts }) => posts.replaceOne({ _id: 2 }, { slug: 'z' })],
  ],
  'other writes': [
    find({}),
    [],
    [
      ({ posts }) => posts.updateMany({}, [{ $set: { views: 7 } }]),
      ({ posts }) => posts.findOneAndUpdate({ _id: 9 }, { $set: { slug: 'n' } }, { upsert: true }),
      ({ posts }) =>
        posts.bulkWrite([{ deleteOne: { filter: { slug: 'n' } } }, { insertOne: { _id: 10 } }]),
      ({ posts }) => posts.insertMany([{ _id: 11 }, { _id: 1 }]).catch(() => {}),
      ({ posts }) => posts.insertOne({ _id: 12 }, { writeConcern: { w: 0 } }),
      ({ comments }) => comments.aggregate([{ $out: 'posts' }]).toArray(),
      ({ posts }) => posts.drop(),
      ({ comments }) => comments.rename('posts'),
      ({ data }) => data.dropDatabase(),
    ],
  ],
};

async function expectPrecision({ data, errors, page }, read, leaving, changing) {
  const names = { data, posts: data.collection('posts'), comments: data.collection('comments') };
  const get = page(() => read(names));
  let { body } = await untilHit(get);
  for (const [index, write] of leaving.entries()) {
    await write(names);
    expect([index, await get()]).toEqual([index, { outcome: 'hit', body }]);
  }
  for (const [index, write] of changing.entries()) {
    await write(names);
    const truth = JSON.parse(JSON.stringify(await read(names)));
    expect([index, truth]).not.toEqual([index, body]);
    expect([index, (await get()).body]).toEqual([index, truth]);
    ({ body } = await untilHit(get));
  }
  expect(errors).toEqual([]);
}

onEachStore(({ makeStore }) => {
  test.each(Object.keys(CASES))('%s', async (name) =>
    expectPrecision(await newSite(replicaSet, { store: makeStore() }), ...CASES[name]),
  );
});

test.each(Object.keys(CASES))('on a standalone server: %s', async (name) =>
  expectPrecision(await newSite(standalone, { ownWritesOnly: true }), ...CASES[name]),
);

test('an update that changes nothing invalidates nothing', async () =>
  expectPrecision(await newSite(replicaSet), find({}), [set(1, { views: 0 })], [VIEW]));

test.each([
  ['a replica set', replicaSet],
  ['a standalone server', standalone],
])('on %s, an ignored field invalidates nothing', async (_name, server) => {
  const site = await newSite(server, { ignore: ['posts.views'], ownWritesOnly: true });
  const all = ({ posts }) => posts.updateMany({}, { $inc: { views: 1 } });
  await expectPrecision(site, find({}), [VIEW, all], [set(1, { views: 9, title: 'both' })]);
});
