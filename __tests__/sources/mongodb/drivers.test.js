// Each supported driver, by itself and under Mongoose.
const { afterTest } = require('../../support/jest/cleanup');
const {
  foreignDriver,
  load,
  newDatabase,
  newSite,
  siteOn,
  useReplicaSet,
} = require('../../support/mongodb/site');
const { untilHit } = require('../../support/source-site');
const { until } = require('../../support/sync');

const server = useReplicaSet();

const DRIVERS = {
  6.5: load('mongodb65'),
  7: load('mongodb'),
  8: load('mongodb8'),
  // As in a bundle, it is not among the modules that the source can list.
  'that is bundled': globalThis.requireOutsideSandbox(load.resolve('mongodb65')),
};

// A copy that is loaded after a cache was made would empty it.
const MONGOOSES = { 8: load('mongoose8'), 9: load('mongoose') };

describe.each(Object.keys(DRIVERS))('the driver %s', (name) => {
  test.each([{}, { raw: true }, { promoteValues: false }, { useBigInt64: true }])(
    'has a list with the options %j tagged by its documents',
    async (options) => {
      const { data, errors, page } = await newSite(server, { driver: DRIVERS[name], ttl: 'auto' });
      const posts = data.collection('posts');
      const get = page(() => posts.find({}, { sort: { slug: 1 }, limit: 2, ...options }).toArray());
      const { body } = await untilHit(get);
      await posts.updateOne({ _id: 3 }, { $set: { title: 'edited' } });
      expect((await get()).outcome).toBe('hit');
      await posts.updateOne({ _id: 2 }, { $set: { title: 'edited' } });
      expect((await get()).body).not.toEqual(body);
      expect(errors).toEqual([]);
    },
  );
});

describe.each(Object.keys(MONGOOSES))('Mongoose %s', (name) => {
  const { Mongoose, mongo } = MONGOOSES[name];

  async function blog(options) {
    const site = await siteOn(await newDatabase(server), {
      driver: mongo,
      ttl: 'auto',
      ...options,
    });
    const mongoose = new Mongoose({ autoIndex: false, autoCreate: false });
    afterTest(() => mongoose.disconnect());
    const User = mongoose.model('User', new mongoose.Schema({ name: String }));
    const Post = mongoose.model(
      'Post',
      new mongoose.Schema({ title: String, author: { type: 'ObjectId', ref: 'User' } }),
    );
    return { ...site, mongoose, Post, User };
  }

  test('populate, lean, cursors and aggregations are fresh after save, bulkWrite and a transaction', async () => {
    const { errors, mongoose, page, Post, url, User } = await blog();
    await mongoose.connect(url);
    const [ann, bob] = await User.create([{ name: 'ann' }, { name: 'bob' }]);
    const post = await Post.create({ title: 'one', author: ann });
    const withAuthor = {
      $lookup: { from: 'users', localField: 'author', foreignField: '_id', as: 'author' },
    };
    const pages = [
      () => Post.findById(post.id).populate('author'),
      () =>
        Post.find({ title: { $ne: '' } })
          .populate('author')
          .lean(),
      () => Post.find().populate('author').cursor({ batchSize: 1 }).toArray(),
      () => Post.aggregate([withAuthor]),
    ].map((render) => page(render));
    await Promise.all(pages.map(untilHit));
    await bob.set({ name: 'bobby' }).save();
    expect((await pages[0]()).outcome).toBe('hit');

    for (const [text, write] of Object.entries({
      annie: () => ann.set({ name: 'annie' }).save(),
      bulk: () => Post.bulkWrite([{ updateOne: { filter: {}, update: { title: 'bulk' } } }]),
      bobby: () =>
        mongoose.connection.transaction((session) => post.set({ author: bob }).save({ session })),
    })) {
      await Promise.all(pages.map(untilHit));
      await write();
      for (const get of pages) expect(JSON.stringify((await get()).body)).toContain(text);
    }
    expect(errors).toEqual([]);
  });

  test.each([
    ['a query', (Post) => Post.findOne()],
    ['a cursor', (Post) => Post.find().cursor().next()],
  ])(
    '%s that has waited for the connection is not stored without its tags',
    async (_name, read) => {
      const { mongoose, page, Post, url } = await blog({ ttl: '1y' });
      let isWaiting = false;
      const get = page(() => ((isWaiting = true), read(Post)));
      const first = get();
      await until(() => isWaiting);
      await mongoose.connect(url);
      expect((await first).body).toBeNull();
      await Post.create({ title: 'one' });
      expect((await get()).body.title).toBe('one');
    },
  );
});

test('the copy for other writers is not hooked', async () => {
  const { other, tagsOf } = await newSite(server);
  expect(other.client).toBeInstanceOf(foreignDriver.MongoClient);
  expect(await tagsOf(() => other.collection('posts').findOne())).toEqual([]);
});
