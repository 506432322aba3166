// Starts examples/blog, and runs the commands that it prints.
const { exec } = require('node:child_process');
const { readFileSync } = require('node:fs');
const { promisify } = require('node:util');
const { clientOf, outcome } = require('../../support/http');
const { afterTest } = require('../../support/jest/cleanup');
const { describePostgres } = require('../../support/postgres/site');
const { launch } = require('../../support/processes');
const { until } = require('../../support/sync');

const example = (name) => require.resolve(`../../../examples/blog/${name}`);

describePostgres('the blog', () => {
  test('it starts with its database, and its pages are fresh after psql and after its own writes', async () => {
    const settings = {
      env: { PORT: '0', DATABASE_URL: '' },
      ready: /comments\n.*\/1\n/,
      stopSignal: 'SIGTERM',
    };
    const { output, stop } = await launch(process.execPath, [example('start')], settings);
    afterTest(stop);
    const client = clientOf(Number(/:(\d+)\/posts/.exec(output)[1]));
    const send = (method, path, body) => client.request(method, path).send(body);
    const paths = ['/posts?page=10', '/posts/1', '/posts/1/comments', '/authors/2'];
    const all = () => Promise.all(paths.map((path) => client.raw(path)));
    await all();
    expect((await all()).map(outcome)).toEqual(['hit', 'hit', 'hit', 'hit']);

    await promisify(exec)(/.*psql.*/.exec(output)[0]);
    await until(
      async () => (await client.raw('/posts/1')).text.includes('Changed in psql'),
      10_000,
    );
    expect((await all()).map(({ text }) => text.includes('Changed in psql'))).toEqual([
      true,
      true,
      false,
      true,
    ]);

    await send('post', '/posts/1/comments', { name: 'Ann', body: 'Hello' }).expect(201);
    expect((await all()).map(outcome)).toEqual(['hit', 'hit', 'stored', 'hit']);
    await send('patch', '/authors/2', { name: 'Bea' }).expect(200);
    expect((await all()).map(({ text }) => text.includes('Bea'))).toEqual([
      true,
      true,
      false,
      true,
    ]);
    await send('post', '/posts/999/comments', { name: 'Ann', body: 'Hello' }).expect(400);
    await send('post', '/posts', {}).expect(400);

    const report = await client.raw(/\/cache-report/.exec(output)[0]);
    expect(report.text).toContain('<code>/posts/:id/comments</code>');
    expect(report.text).toContain('Invalidated by <code>pg:public.comments</code>');
  }, 120_000);

  test('the lines that the README and the manual show are its own', () => {
    const app = readFileSync(example('app'), 'utf8');
    for (const page of ['README.md', 'docs/postgres.md']) {
      const text = readFileSync(require.resolve(`../../../${page}`), 'utf8');
      const [shown] = /const db = postgres\(pg, \{ connection: url \}\);\n.*\n.*install\(\);/.exec(
        text,
      );
      expect(app).toContain(shown.replaceAll('\n', '\n  '));
    }
  });
});
