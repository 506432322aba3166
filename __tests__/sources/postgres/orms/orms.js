// The same three operations through each ORM, on a pool of two connections. `read` gives a post's title
// and the bodies of its comments, `retitle` is one statement, and `comment` is a transaction.
const pg = require('pg');

const page = (post, comments = post?.comments) => [
  post?.title,
  ...(comments ?? []).map(({ body }) => body),
];
const poolOn = (connectionString) => new pg.Pool({ connectionString, max: 2 });

/** Call `generatePrisma` first. */
function prismaClasses() {
  const { PrismaPg } = require('@prisma/adapter-pg');
  const { PrismaClient } = require('./node_modules/.generated');
  return { PrismaClient, PrismaPg };
}

function prismaOn(url, extension) {
  const { PrismaClient, PrismaPg } = prismaClasses();
  const plain = new PrismaClient({ adapter: new PrismaPg({ connectionString: url, max: 2 }) });
  const prisma = extension ? plain.$extends(extension) : plain;
  return {
    prisma,
    read: async (id) =>
      page(await prisma.post.findUnique({ where: { id }, include: { comments: true } })),
    retitle: (id, title) => prisma.post.update({ where: { id }, data: { title } }),
    comment: (data) => prisma.$transaction((it) => it.comment.create({ data })),
    close: () => prisma.$disconnect(),
  };
}

const ORMS = {
  Knex(url) {
    const knex = require('knex')({ client: 'pg', connection: url, pool: { min: 0, max: 2 } });
    return {
      read: async (id) =>
        page(await knex('posts').where({ id }).first(), await knex('comments').where({ post: id })),
      retitle: (id, title) => knex('posts').where({ id }).update({ title }),
      comment: (row) => knex.transaction((it) => it('comments').insert(row)),
      close: () => knex.destroy(),
    };
  },

  Kysely(url) {
    const { Kysely, PostgresDialect } = require('kysely');
    const { jsonArrayFrom } = require('kysely/helpers/postgres');
    const db = new Kysely({ dialect: new PostgresDialect({ pool: poolOn(url) }) });
    const comments = (it) =>
      jsonArrayFrom(it.selectFrom('comments').select('body').whereRef('post', '=', 'posts.id')).as(
        'comments',
      );
    return {
      read: async (id) =>
        page(
          await db
            .selectFrom('posts')
            .select('title')
            .select(comments)
            .where('id', '=', id)
            .executeTakeFirst(),
        ),
      retitle: (id, title) => db.updateTable('posts').set({ title }).where('id', '=', id).execute(),
      comment: (row) =>
        db.transaction().execute((it) => it.insertInto('comments').values(row).execute()),
      close: () => db.destroy(),
    };
  },

  Drizzle(url) {
    const { eq, relations } = require('drizzle-orm');
    const { drizzle } = require('drizzle-orm/node-postgres');
    const { integer, pgTable, text } = require('drizzle-orm/pg-core');
    const posts = pgTable('posts', { id: integer().primaryKey(), title: text() });
    const comments = pgTable('comments', {
      id: integer().primaryKey(),
      post: integer(),
      body: text(),
    });
    const ofPosts = relations(posts, ({ many }) => ({ comments: many(comments) }));
    const ofComments = relations(comments, ({ one }) => ({
      parent: one(posts, { fields: [comments.post], references: [posts.id] }),
    }));
    const db = drizzle(poolOn(url), { schema: { posts, comments, ofPosts, ofComments } });
    return {
      read: async (id) =>
        page(await db.query.posts.findFirst({ where: eq(posts.id, id), with: { comments: true } })),
      retitle: (id, title) => db.update(posts).set({ title }).where(eq(posts.id, id)),
      comment: (row) => db.transaction((it) => it.insert(comments).values(row)),
      close: () => db.$client.end(),
    };
  },

  Sequelize(url) {
    const { DataTypes, Sequelize } = require('sequelize');
    const db = new Sequelize(url, {
      logging: false,
      pool: { max: 2 },
      define: { timestamps: false },
    });
    const Post = db.define('post', { title: DataTypes.TEXT });
    const Comment = db.define('comment', { body: DataTypes.TEXT });
    Post.hasMany(Comment, { foreignKey: 'post' });
    return {
      read: async (id) => page(await Post.findByPk(id, { include: Comment })),
      retitle: (id, title) => Post.update({ title }, { where: { id } }),
      comment: (row) => db.transaction((transaction) => Comment.create(row, { transaction })),
      close: () => db.close(),
    };
  },

  async TypeORM(url) {
    const { DataSource, EntitySchema } = require('typeorm');
    const id = { type: 'int', primary: true };
    const Post = new EntitySchema({
      name: 'posts',
      columns: { id, title: { type: 'text' } },
      relations: { comments: { type: 'one-to-many', target: 'comments', inverseSide: 'parent' } },
    });
    const Comment = new EntitySchema({
      name: 'comments',
      columns: { id, post: { type: 'int' }, body: { type: 'text' } },
      relations: { parent: { type: 'many-to-one', target: 'posts', joinColumn: { name: 'post' } } },
    });
    const db = await new DataSource({
      type: 'postgres',
      url,
      poolSize: 2,
      entities: [Post, Comment],
    }).initialize();
    return {
      read: async (id) =>
        page(await db.manager.findOne(Post, { where: { id }, relations: { comments: true } })),
      retitle: (id, title) => db.manager.update(Post, id, { title }),
      comment: (row) => db.transaction((it) => it.save(Comment, row)),
      close: () => db.destroy(),
    };
  },

  Prisma: (url, db) => prismaOn(url, db.prisma()),

  'Prisma, with a list of queries as one transaction'(url, db) {
    const { prisma, ...orm } = prismaOn(url, db.prisma());
    const queries = (id) => [
      prisma.post.findUnique({ where: { id } }),
      prisma.comment.findMany({ where: { post: id } }),
    ];
    return { ...orm, read: async (id) => page(...(await prisma.$transaction(queries(id)))) };
  },
};

/** Makes Prisma's client, which needs none of the programs that Prisma would download. */
function generatePrisma() {
  const command = [
    require.resolve('prisma/build/index.js'),
    'generate',
    '--schema',
    'schema.prisma',
  ];
  const env = {
    ...process.env,
    CHECKPOINT_DISABLE: '1',
    PRISMA_SCHEMA_ENGINE_BINARY: process.execPath,
  };
  require('node:child_process').execFileSync(process.execPath, command, {
    cwd: __dirname,
    env,
    stdio: 'pipe',
  });
}

module.exports = { generatePrisma, ORMS, pg, prismaClasses, prismaOn };
