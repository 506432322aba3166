// DataLoaders over PostgreSQL, with no tag, no lifetime and no invalidation in the application.
const DataLoader = require('dataloader');
const pg = require('pg');
const { postgres } = require('tagstamp/postgres');
const site = require('../../support/postgres/site');
const { until } = require('../../support/sync');
const { onEachServer } = require('./servers');

const { describePostgres, newBlog, poolFor, rowsOf, untilHit, untilShown, usePostgres } = site;

const typeDefs = `
  type Query { posts: [Post!]!, user(id: Int!): User }
  type Mutation { rename(id: Int!, name: String!): Boolean }
  type Post { title: String!, author: User! }
  type User { name: String! }`;

/** `batches` has the ids of each query for users. */
function blogOn(pool) {
  const batches = [];
  async function loadUsers(ids) {
    batches.push(ids);
    const users = await rowsOf(pool, 'SELECT id, name FROM users WHERE id = ANY($1)', [ids]);
    return ids.map((id) => users.find((user) => user.id === id));
  }
  const resolvers = {
    Query: {
      posts: () => rowsOf(pool, 'SELECT title, author FROM posts ORDER BY id'),
      user: (_parent, { id }, { users }) => users.load(id),
    },
    Mutation: {
      async rename(_parent, { id, name }) {
        await pool.query('UPDATE users SET name = $2 WHERE id = $1', [id, name]);
        return true;
      },
    },
    Post: { author: ({ author }, _args, { users }) => users.load(author) },
  };
  return { typeDefs, resolvers, batches, context: () => ({ users: new DataLoader(loadUsers) }) };
}

const post = (title, name) => ({ title, author: { name } });

describePostgres("DataLoaders under ttl: 'auto'", () => {
  const server = usePostgres();

  onEachServer(/./, (start) => {
    async function startBlog() {
      const database = await newBlog(server);
      const db = postgres(pg, { connection: database.url });
      const blog = await start({ ttl: 'auto', sources: [db] }, blogOn(poolFor(database.url)));
      await db.install();
      const reader = (query) => async () => {
        // A busy machine can hold a poll up for so long that nothing is served.
        await until(() => db.version);
        const [outcome, body] = await blog.ask({ query });
        return { outcome, body };
      };
      const [list, bob] = ['{ posts { title author { name } } }', '{ user(id: 2) { name } }'];
      return { ...blog, database, list: reader(list), bob: reader(bob) };
    }

    test('a list is fresh after an insert by psql, and another query stays a hit', async () => {
      const { batches, bob, database, list } = await startBlog();
      const posts = [post('one', 'ann'), post('two', 'bob')];
      expect(await list()).toEqual({ outcome: 'stored', body: { posts } });
      expect(batches).toEqual([[1, 2]]);
      for (const read of [list, bob]) await untilHit(read);

      await database.psql("INSERT INTO posts VALUES (3, 1, 'three')");
      await untilShown(list, 'three');
      expect((await untilHit(list)).body).toEqual({ posts: [...posts, post('three', 'ann')] });
      expect((await bob()).outcome).toBe('hit');
    });

    test('a mutation at once drops the queries whose loaders have read its row', async () => {
      const { ask, bob, list } = await startBlog();
      for (const read of [list, bob]) await untilHit(read);

      await ask({ query: 'mutation { rename(id: 1, name: "amy") }' });
      expect((await list()).body).toEqual({ posts: [post('one', 'amy'), post('two', 'bob')] });
      expect((await bob()).outcome).toBe('hit');
    });
  });
});
