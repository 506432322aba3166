const { json } = require('node:stream/consumers');
const { serve } = require('../../support/http');
const { next, until } = require('../../support/sync');

test('the CDN is told the tags that it was shown, and its failure is an error event', async () => {
  const purges = [];
  let status = 200;
  const cdn = await serve(async (req, res) => {
    purges.push({ ...(await json(req)), by: req.headers.authorization });
    res.writeHead(status).end();
  });
  const { app, cache } = require('../../../examples/recipes/cdn').createApp({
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
