// Which reads are not stored, and how the source works with the rest of the cache.
const { setTimeout: sleep } = require('node:timers/promises');
const pg = require('pg');
const { postgres } = require('tagstamp/postgres');
const {
  connectTo,
  driver,
  newDatabase,
  newSite,
  useReplicaSet,
} = require('../../support/mongodb/site');
const { newBlog, poolFor, rowsOf, usePostgres } = require('../../support/postgres/site');
const { untilHit, untilShown } = require('../../support/source-site');
const { times } = require('../../support/sync');

const [server, postgresServer] = [useReplicaSet(), usePostgres()];

async function site(options) {
  const blog = await newSite(server, options);
  return { ...blog, posts: blog.data.collection('posts') };
}

const retitle = (posts, title = 'edited') => posts.updateOne({ _id: 1 }, { $set: { title } });

test('what is not understood is not stored, and the explanation names it without a value', async () => {
  const { data, errors, posts, tagsOf } = await site();
  await data.createCollection('readings', { timeseries: { timeField: 'at' } });
  await data.createCollection('lucky', { viewOn: 'posts', pipeline: [{ $sample: { size: 1 } }] });
  const aggregate =
    (...stages) =>
    () =>
      posts.aggregate(stages).toArray();
  const opened = posts.find({}, { batchSize: 1 });
  await opened.next();
  const cases = [
    [() => posts.findOne({ $where: 'this.slug == "private"' }), 'used $where'],
    [() => posts.findOne({ $expr: { $lt: [{ $rand: {} }, 0.5] } }), 'used $rand'],
    [
      aggregate({
        $addFields: { n: { $function: { body: 'function () {}', args: [], lang: 'js' } } },
      }),
      'used $function',
    ],
    [aggregate({ $facet: { some: [{ $sample: { size: 1 } }] } }), 'used $sample'],
    [aggregate({ $indexStats: {} }), 'used $indexStats'],
    [aggregate({ $addFields: { at: '$$NOW' } }), 'read the clock'],
    [aggregate({ $merge: 'copies' }), '$out or $merge'],
    [() => data.collection('lucky').findOne(), 'used $sample'],
    [() => data.collection('readings').findOne(), 'read the time series readings'],
    [() => data.collection('system.views').countDocuments(), 'read system.views'],
    [() => data.listCollections().toArray(), 'ran listCollections'],
    [() => posts.findOne({}, { showRecordId: true }), 'the option showRecordId'],
    [() => retitle(posts, 'private'), 'wrote to posts'],
    [
      () =>
        data.client
          .bulkWrite([{ namespace: posts.namespace, name: 'insertOne', document: {} }])
          .catch(() => 0),
      'ran bulkWrite',
    ],
    [() => opened.next(), 'a cursor that it has not opened'],
    [
      () => data.client.db('other').collection('posts').findOne(),
      'used posts in a database that no source follows',
    ],
    [
      () =>
        data.client.withSession((session) =>
          session.withTransaction(() => posts.findOne({}, { session })),
        ),
      'in a transaction',
    ],
    [
      () => posts.findOne({ _id: { $in: 'private' } }).catch(() => 'fallback'),
      'A query of the handler failed',
    ],
  ];
  const found = [];
  for (const [render] of cases) found.push(await tagsOf(render));
  expect(found).toEqual(cases.map(([, part]) => expect.stringContaining(part)));
  expect(new Set(errors.map(({ code }) => code))).toEqual(new Set(['TAGSTAMP_UNTRACKED_SQL']));
  expect(errors.map(({ message }) => message).join()).not.toContain('private');
});

test('a page is not stored if its client finds no server', async () => {
  const { tagsOf } = await site();
  const { port } = server.members[0];
  const client = new driver.MongoClient(
    `mongodb://127.0.0.1:${port}/x?replicaSet=other&serverSelectionTimeoutMS=50`,
  );
  const render = () =>
    client
      .db()
      .collection('posts')
      .findOne()
      .catch(() => 'fallback');
  expect(await tagsOf(render)).toContain('failed');
  await client.close();
});

test('a value that cannot be turned into a string fails no query', async () => {
  const { page, posts } = await site({ ttl: 'auto' });
  const get = page(() => posts.find({ slug: { $eq: { toString: 1 } }, views: 0 }).toArray());
  expect(await get()).toEqual({ outcome: 'stored', body: [] });
});

test('an ignored collection adds no tag, and may be written to', async () => {
  const { data, posts, tagsOf } = await site({ ignore: ['sessions'] });
  const render = async () => {
    await data
      .collection('sessions')
      .findOneAndUpdate({ _id: 'a' }, { $inc: { n: 1 } }, { upsert: true });
    await data.collection('sessions').findOne({ _id: 'a' });
    return posts.findOne({ _id: 1 });
  };
  expect(await tagsOf(render)).toEqual(['posts:*', 'posts:_id=1']);
});

test.each(['ttl: 1y', "ttl: 'auto'"])(
  'with %s, 20 requests on a pool of 2 each get their own tags',
  async (name) => {
    const { page, posts, stores } = await site({
      ttl: name.includes('auto') ? 'auto' : '1y',
      clientOptions: { maxPoolSize: 2 },
    });
    const get = page(({ query }) => posts.findOne({ _id: Number(query.id) }));
    await Promise.all(times(20, (id) => get(`?id=${id}`)));
    await Promise.all(times(20, (id) => untilHit(() => get(`?id=${id}`))));
    for (const { url, tags } of stores)
      expect(tags.filter((tag) => tag.includes('_id='))).toEqual([
        expect.stringMatching(`:_id=${url.split('=')[1]}$`),
      ]);
  },
);

test('a view is tagged by what it reads, also after another writer has changed it', async () => {
  const { data, other, page, posts } = await site();
  const get = page(() => data.collection('shown').find().toArray());
  await untilHit(get);
  await other.createCollection('shown', { viewOn: 'comments' });
  await untilShown(get, 'on 1');
  await other.command({ collMod: 'shown', viewOn: 'posts', pipeline: [] });
  await untilShown(get, 'post a');
  await untilHit(get);
  await retitle(posts);
  expect((await get()).body[0].title).toBe('edited');
});

test("a collection's own collation counts", async () => {
  const { data, page } = await site();
  const users = await data.createCollection('users', { collation: { locale: 'en', strength: 2 } });
  const get = page(() => users.countDocuments({ $or: [{ _id: 'ANN' }] }));
  await untilHit(get);
  await users.insertOne({ _id: 'ann' });
  expect((await get()).body).toBe(1);
});

describe("under ttl: 'auto'", () => {
  test('a client that first connects in a handler leaves the page stored', async () => {
    const { page, url } = await site({ ttl: 'auto' });
    const client = new driver.MongoClient(url);
    const get = page(() => client.db().collection('posts').findOne({ _id: 1 }));
    expect([await get(), await get()].map(({ outcome }) => outcome)).toEqual(['stored', 'hit']);
    await client.close();
  });

  test('the clock, a date and another database last for fallbackTtl, or are not stored', async () => {
    const elsewhere = (await connectTo((await newDatabase(server)).url)).collection('posts');
    for (const fallbackTtl of [0, '200ms']) {
      const { page, posts } = await site({ ttl: 'auto', fallbackTtl });
      for (const render of [
        () => posts.findOne({ at: { $lt: new Date() } }),
        () => posts.findOne({ $expr: { $lt: ['$at', '$$NOW'] } }),
        () => elsewhere.findOne(),
      ]) {
        const get = page(render);
        expect((await get()).outcome).toBe(fallbackTtl ? 'stored' : 'untracked');
        await sleep(fallbackTtl ? 250 : 0);
        expect((await get()).outcome).not.toBe('hit');
      }
    }
  });

  test('what middleware before the cache has read counts', async () => {
    const upstream = [
      (req, _res, next) =>
        blog.posts.findOne({ _id: 1 }).then((post) => ((req.post = post), next())),
    ];
    const blog = await site({ ttl: 'auto', upstream });
    const get = blog.page((req) => req.post.title);
    await untilHit(get);
    await retitle(blog.posts);
    expect((await get()).body).toBe('edited');
  });

  test('a memo, a page on both databases and the report', async () => {
    const database = await newBlog(postgresServer);
    const sql = postgres(pg, { connection: database.url });
    const { cache, page, posts } = await site({ ttl: 'auto', sources: [sql] });
    await sql.install();
    const pool = poolFor(database.url);
    let calls = 0;
    const titleOf = cache.memo(
      'title',
      async (_id) => (calls++, (await posts.findOne({ _id })).title),
      { ttl: 'auto' },
    );
    const get = page(async () => [
      await titleOf(1),
      await rowsOf(pool, 'SELECT title FROM posts WHERE id = 1'),
    ]);
    await untilHit(get);
    const before = calls;
    await pool.query("UPDATE posts SET title = 'in SQL'");
    expect([(await get()).body, calls]).toEqual([['post a', [{ title: 'in SQL' }]], before]);
    await retitle(posts);
    expect((await get()).body[0]).toBe('edited');
    const details = cache.report().routes[0].causes.map(({ detail }) => detail);
    expect(details).toEqual(
      expect.arrayContaining(['pg:public.posts', expect.stringMatching(/^mongodb:\w+\.posts$/)]),
    );
  });
});
