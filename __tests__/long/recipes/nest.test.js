const { readFileSync } = require('node:fs');
const { NestFactory } = require('@nestjs/core');
const ts = require('typescript');
const { clientOf, outcome } = require('../../support/http');
const { afterTest } = require('../../support/jest/cleanup');

const read = (file) => readFileSync(require.resolve(`../../../${file}`), 'utf8');
const seen = (res) => [outcome(res), res.body];

test('a page is cached until its price changes, and a guarded one never is', async () => {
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
