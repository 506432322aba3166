// `npm run test:strapi`: examples/recipes/strapi on a real PostgreSQL. Strapi needs Node 22 or later.
const path = require('node:path');
const findPostgres = require('../support/postgres/find-postgres');
const { clientOf, outcome } = require('../support/http');
const { PostgresServer } = require('../support/postgres/server');
const { launch } = require('../support/processes');
const { nextPort } = require('../support/redis/server');
const { until } = require('../support/sync');

const cwd = path.join(__dirname, '../../examples/recipes/strapi');
const postgres = new PostgresServer();
let database, strapi, port, tokens;

beforeAll(async () => {
  findPostgres();
  database = await (await postgres.start()).createDatabase();
  const env = {
    ...{ DATABASE_URL: database.url, PORT: nextPort(), SECRET: 'for the test' },
    ...{ NODE_ENV: 'production', STRAPI_TELEMETRY_DISABLED: 'true' },
  };
  const ready = /^ready (.+)\n/m;
  strapi = await launch(process.execPath, [require.resolve('./server')], { cwd, env, ready });
  ({ port, tokens } = JSON.parse(ready.exec(strapi.output)[1]));
}, 300_000);

afterAll(async () => {
  await strapi?.stop();
  await postgres.stop();
});

function visitor(token) {
  const [client, headers] = [clientOf(port), token && { Authorization: `Bearer ${tokens[token]}` }];
  const get = (url) => client.get(url, headers);
  const send = async (method, url, data) =>
    (await client.request(method, url, headers).send({ data })).body.data;
  const hit = (url) => until(() => get(url).then((res) => outcome(res) === 'hit' && res), 15_000);
  return { get, hit, send };
}

const titlesIn = ({ body }) => body.data.map(({ title }) => title);

test('a page is a hit until an article changes, through the API or in psql', async () => {
  const [editor, reader] = [visitor('full-access'), visitor('read-only')];
  const { documentId } = await editor.send('post', '/api/articles', { title: 'First' });
  const url = `/api/articles?filters[documentId]=${documentId}`;
  expect(titlesIn(await reader.hit(url))).toEqual(['First']);
  await editor.send('put', `/api/articles/${documentId}`, { title: 'Second' });
  expect(titlesIn(await reader.get(url))).toEqual(['Second']);
  await reader.hit(url);
  await database.psql("UPDATE articles SET title = 'Third' WHERE title = 'Second'");
  await until(async () => titlesIn(await reader.get(url))[0] === 'Third', 15_000);
});

test('a page shows the changes of an article that it includes', async () => {
  const editor = visitor('full-access');
  const other = await editor.send('post', '/api/articles', { title: 'Other' });
  const { documentId } = await editor.send('post', '/api/articles', {
    related: [other.documentId],
  });
  const url = `/api/articles/${documentId}?populate=related`;
  expect((await editor.hit(url)).body.data.related).toMatchObject([{ title: 'Other' }]);
  await editor.send('put', `/api/articles/${other.documentId}`, { title: 'Renamed' });
  expect((await editor.get(url)).body.data.related).toMatchObject([{ title: 'Renamed' }]);
});

test("one token's page goes to nobody else, and not to the token once it is revoked", async () => {
  const [editor, reader, stranger] = [visitor('full-access'), visitor('read-only'), visitor()];
  const { documentId } = await editor.send('post', '/api/articles', { title: 'Private' });
  const url = `/api/articles/${documentId}`;
  await reader.hit(url);
  expect(outcome(await editor.get(url))).toBe('stored');
  expect((await stranger.get(url)).status).toBe(403);
  await database.psql("DELETE FROM strapi_api_tokens WHERE name = 'read-only'");
  expect((await reader.get(url)).status).toBe(401);
});

test("a page is dropped when the public's permissions change", async () => {
  const [stranger, url] = [visitor(), '/api/articles'];
  await stranger.hit(url);
  await database.psql(
    "UPDATE up_permissions SET action = action || 's' WHERE action LIKE '%forgotPassword'",
  );
  await until(async () => outcome(await stranger.get(url)) === 'stored', 15_000);
  await database.psql("DELETE FROM up_permissions WHERE action = 'api::article.article.find'");
  expect((await stranger.get(url)).status).toBe(403);
});
