// Starts examples/mongoose, as `npm run mongoose` does.
const { clientOf, outcome } = require('../../support/http');
const { afterTest } = require('../../support/jest/cleanup');
const { connectTo, foreignDriver } = require('../../support/mongodb/site');
const { launch } = require('../../support/processes');
const { until } = require('../../support/sync');

const START = require.resolve('../../../examples/mongoose/start');
const AUTHOR = '2'.padStart(24, '0');
const PATHS = ['/posts?page=10', '/posts/post-1', '/posts/post-1/comments', `/authors/${AUTHOR}`];

test('the example starts with its database, stays fresh whoever writes, and stops the database', async () => {
  const { output, stop } = await launch(process.execPath, [START], {
    env: { PORT: '0', MONGODB_URI: '' },
    ready: /within a second/,
    stopSignal: 'SIGTERM',
  });
  afterTest(stop);
  const [url] = /mongodb:\S+/.exec(output);
  const client = clientOf(Number(/:(\d+)\/posts/.exec(output)[1]));
  const send = (method, path, body) => client.request(method, path).send(body);
  const all = () => Promise.all(PATHS.map((path) => client.raw(path)));
  const showing = async (words) => (await all()).map(({ text }) => text.includes(words));
  const allHit = () =>
    until(async () => (await all()).every((it) => outcome(it) === 'hit'), 10_000);
  await allHit();

  await send('post', '/posts/post-1/comments', { authorId: AUTHOR, body: 'Hello' }).expect(201);
  expect((await all()).map(outcome)).toEqual(['hit', 'hit', 'stored', 'hit']);
  expect(await showing('Hello')).toEqual([false, false, true, false]);
  await allHit();
  await send('patch', `/authors/${AUTHOR}`, { name: 'Bea' }).expect(200);
  expect(await showing('Bea')).toEqual([true, true, true, true]);
  await send('post', '/posts/post-1/likes', { userId: AUTHOR }).expect(204);
  expect(await showing('"likes":1')).toEqual([false, true, false, false]);

  await allHit();
  const other = await connectTo(url, { serverSelectionTimeoutMS: 1000 }, foreignDriver);
  await other.collection('posts').updateOne({ slug: 'post-1' }, { $set: { title: 'Changed' } });
  await until(async () => (await showing('Changed'))[1], 10_000);
  expect(await showing('Changed')).toEqual([true, true, false, true]);

  await send('post', '/posts', {}).expect(400);
  await send('post', '/posts', { authorId: AUTHOR, title: 'Post 1', body: 'Again' }).expect(409);
  await send('get', '/posts?page=0').expect(400);
  await send('get', '/posts/none').expect(404);
  expect((await client.raw('/cache-report')).text).toContain('<code>/posts/:slug/comments</code>');

  await stop();
  await expect(other.command({ ping: 1 })).rejects.toThrow();
}, 120_000);
