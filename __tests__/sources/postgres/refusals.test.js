// What looks as if it could not be followed, and can.
const { BLOG, connectTo, describePostgres, newSite } = require('../../support/postgres/site');
const { rowsOf, untilHit, usePostgres } = require('../../support/postgres/site');

describePostgres('PostgreSQL', () => {
  const server = usePostgres();

  test('a call is judged by the overloads that its arguments may select', async () => {
    const counting = "STABLE LANGUAGE sql AS 'SELECT count(*) FROM comments'";
    const constant = "IMMUTABLE LANGUAGE sql AS 'SELECT 1::bigint'";
    const { tagsOf } = await newSite(server, {
      schema: `${BLOG} CREATE EXTENSION unaccent; CREATE SCHEMA hidden;
        CREATE FUNCTION f(int, int = 0) RETURNS bigint ${constant};
        CREATE FUNCTION f(text) RETURNS bigint ${counting};
        CREATE FUNCTION g(bigint) RETURNS bigint ${constant};
        CREATE FUNCTION g(posts) RETURNS bigint ${counting};
        CREATE TABLE wide (id bigint PRIMARY KEY, slug varchar);
        CREATE FUNCTION k(int) RETURNS bigint ${constant};
        CREATE FUNCTION k(varchar) RETURNS bigint ${constant};
        CREATE FUNCTION k(bigint) RETURNS bigint ${counting};
        CREATE FUNCTION k(text) RETURNS bigint ${counting};
        CREATE FUNCTION hidden.h(int) RETURNS bigint ${constant};
        CREATE FUNCTION h(bigint) RETURNS bigint ${counting};`,
    });
    const isStored = async (call) => Array.isArray(await tagsOf(`SELECT ${call} FROM posts`));
    const stored = [
      'unaccent(title)',
      "age('2001-01-01'::date, '2000-01-01')",
      'f(id)',
      'f(1, 2)',
      'g(id)',
    ];
    const refused = [
      "age('2000-01-01'::date)",
      'f(title)',
      "f('a')",
      'g(posts)',
      'posts.g',
      'h(id)',
    ];
    const found = [];
    for (const call of [...stored, ...refused]) if (await isStored(call)) found.push(call);
    expect(found).toEqual(stored);
    for (const sql of [
      'SELECT k(id) FROM posts JOIN wide USING (id)',
      'SELECT k(s) FROM (SELECT slug::text s FROM wide) w',
    ])
      expect(await tagsOf(sql)).toContain('called k()');
  });

  describe('row security', () => {
    const REFUSAL = 'read public.secrets, whose row security';
    beforeAll(async () => {
      const database = await server.createDatabase();
      await database.psql(
        `CREATE ROLE service BYPASSRLS ROLE app; CREATE ROLE member ROLE app; CREATE ROLE keeper ROLE app`,
        'postgres',
      );
    });

    async function site() {
      const blog = await newSite(server, {
        ignore: ['act_as_member()'],
        schema: `GRANT CREATE ON SCHEMA public TO PUBLIC;
          CREATE TABLE secrets (id int PRIMARY KEY, owner text);
          INSERT INTO secrets VALUES (1, 'member'), (2, 'other');
          ALTER TABLE secrets ENABLE ROW LEVEL SECURITY, OWNER TO keeper;
          CREATE POLICY own ON secrets USING (owner = current_user);
          CREATE VIEW all_secrets AS TABLE secrets; ALTER VIEW all_secrets OWNER TO keeper;
          CREATE VIEW own_secrets AS TABLE secrets; ALTER VIEW own_secrets OWNER TO member;
          CREATE FUNCTION act_as_member() RETURNS text LANGUAGE sql AS $$SELECT set_config('role', 'member', true)$$;
          GRANT SELECT ON ALL TABLES IN SCHEMA public TO PUBLIC;`,
      });
      const client = await connectTo(blog.database.url);
      const as = (role, sql) => async () => {
        await client.query(`BEGIN; SET LOCAL ROLE ${role}`);
        return rowsOf(client, sql).finally(() => client.query('COMMIT'));
      };
      return { ...blog, as, client };
    }

    test('is no obstacle for a role that bypasses it, until that connection takes another role', async () => {
      const { as, tagsOf } = await site();
      for (const role of ['service', 'keeper']) {
        expect(await tagsOf(as(role, 'TABLE secrets'))).toEqual(['secrets']);
        expect(await tagsOf(as('member', 'TABLE secrets'))).toContain(REFUSAL);
      }
    });

    test('counts if the query itself changes the role', async () => {
      const { client, tagsOf } = await site();
      const render = () => client.query('SET LOCAL ROLE member; TABLE secrets').then(() => 1);
      expect(await tagsOf(render)).toContain(REFUSAL);
      const byCall = () => client.query('SELECT act_as_member(); TABLE secrets').then(() => 1);
      expect(await tagsOf(byCall)).toContain(REFUSAL);
    });

    test("counts in a view if it applies to the view's owner or to the reader", async () => {
      const { as, tagsOf } = await site();
      expect(await tagsOf(as('service', 'TABLE all_secrets'))).toEqual(['secrets']);
      expect(await tagsOf(as('service', 'TABLE own_secrets'))).toContain(REFUSAL);
      expect(await tagsOf(as('member', 'TABLE all_secrets'))).toContain(REFUSAL);
    });

    test('drops the page once it is forced on the owner', async () => {
      const { as, page, pool } = await site();
      const get = page(as('keeper', 'TABLE secrets'));
      await untilHit(get);
      await pool.query('ALTER TABLE secrets FORCE ROW LEVEL SECURITY');
      expect(await get()).toEqual({ outcome: 'untracked-sql', body: [] });
    });
  });
});
