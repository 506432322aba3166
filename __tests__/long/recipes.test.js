const { readFileSync } = require('node:fs');
const { json } = require('node:stream/consumers');
const { NestFactory } = require('@nestjs/core');
const ts = require('typescript');
const { afterTest } = require('../support/jest/cleanup');
const { serveScript } = require('../support/fleet');
const { clientOf, outcome, serve } = require('../support/http');
const { next, until } = require('../support/sync');

const read = (file) => readFileSync(require.resolve(`../../${file}`), 'utf8');
const seen = (res) => [outcome(res), res.body];

test('NestJS: a page is cached until its price changes, and a guarded one never is', async () => {
  const compilerOptions = { module: 'commonjs', experimentalDecorators: true };
  const recipe = {};
  new Function(
    'require',
    'exports',
    ts.transpile(read('examples/recipes/nest.ts'), compilerOptions),
  )(require, recipe);
  const app = await NestFactory.create(recipe.AppModule, {
    logger: false,
    forceCloseConnections: true,
  });
  afterTest(() => app.close());
  const client = clientOf((await app.listen(0, '127.0.0.1')).address().port);
  const STAFF = { Authorization: 'Bearer staff' };

  await client.get('/products/1');
  expect(seen(await client.get('/products/1'))).toEqual(['hit', { price: 24 }]);
  await client.request('put', '/admin/prices/1', STAFF).send({ price: 19 }).expect(200);
  expect(seen(await client.get('/products/1'))).toEqual(['stored', { price: 19 }]);
  expect(outcome(await client.get('/admin/stats', STAFF))).toBe('bypass');
  await client.request('get', '/admin/stats').expect(403);
});

test('roles: users share a page only with those who have the same roles', async () => {
  const roles = { ann: ['editor', 'staff'], bob: ['staff', 'editor'], cy: ['staff'] };
  const users = {
    authenticate: (req) => req.body.name,
    rolesOf: (id) => roles[id],
    dashboard: (list) => list.toSorted(),
  };
  const client = await serve(
    require('../../examples/recipes/roles').createApp({ users, secret: 'test' }),
  );
  const cookies = {};
  for (const name in roles) {
    const res = await client.request('post', '/log-in').send({ name });
    cookies[name] = res.headers['set-cookie'][0].split(';')[0];
  }
  const as = async (name) => seen(await client.get('/dashboard', { Cookie: cookies[name] }));

  expect(await as('ann')).toEqual(['stored', ['editor', 'staff']]);
  expect(await as('bob')).toEqual(['hit', ['editor', 'staff']]);
  expect(await as('cy')).toEqual(['stored', ['staff']]);
  roles.ann = ['staff'];
  expect(await as('ann')).toEqual(['hit', ['staff']]);
  await client.request('get', '/dashboard').expect(401);
});

test('transactions: a commit invalidates, and a rollback does not', async () => {
  const client = await serveScript('programs/transaction-recipe');
  const stock = async () => [
    ...seen(await client.get('/stock/north')),
    ...seen(await client.get('/stock/south')),
  ];

  await stock();
  await client.request('post', '/moves/north/south').expect(204);
  expect(await stock()).toEqual(['stored', { count: 0 }, 'stored', { count: 1 }]);
  await client.request('post', '/moves/north/south').expect(500);
  expect(await stock()).toEqual(['hit', { count: 0 }, 'hit', { count: 1 }]);
}, 120_000);

test('a CDN: it is told the tags that it was shown, and its failure is an error event', async () => {
  const purges = [];
  let status = 200;
  const cdn = await serve(async (req, res) => {
    purges.push({ ...(await json(req)), by: req.headers.authorization });
    res.writeHead(status).end();
  });
  const { app, cache } = require('../../examples/recipes/cdn').createApp({
    posts: new Map([['a,b', 'old']]),
    purgeUrl: `http://127.0.0.1:${cdn.port}`,
    token: 'token',
  });
  const client = await serve(app);

  const tag = (await client.get('/posts/a,b')).headers['cache-tag'];
  await client.request('put', '/posts/a,b').send({ text: 'new' }).expect(204);
  await until(() => purges.length === 2);
  expect(purges).toContainEqual({ tags: [tag], by: 'Bearer token' });
  expect((await client.get('/posts/a,b')).body).toEqual({ text: 'new' });

  status = 503;
  const error = next(cache, 'error');
  await cache.clear();
  expect([(await error).cause.message, purges[2].everything]).toEqual([
    'The CDN answered 503.',
    true,
  ]);
});

test("the manual's excerpts are from the recipes that it links to", () => {
  const lines = (text) => text.split('\n').map((line) => line.trim());
  const sections = read('docs/recipes.md').split('\n## ').slice(1);
  expect(sections).toHaveLength(4);
  for (const section of sections) {
    const source = lines(read(/\(\.\.\/(examples.+?)\)/.exec(section)[1]));
    expect(source).toEqual(expect.arrayContaining(lines(/```[jt]s\n(.+?)```/s.exec(section)[1])));
  }
});
