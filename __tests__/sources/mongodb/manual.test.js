// Runs the manual's snippet about MongoDB.
const express = require('express');
const { createCache } = require('tagstamp');
const { mongodb } = require('tagstamp/mongodb');
const { outcome, serve } = require('../../support/http');
const { afterTest } = require('../../support/jest/cleanup');
const { closedAfterTest } = require('../../support/matrix');
const { BLOG, load, newDatabase, useReplicaSet } = require('../../support/mongodb/site');
const { runSnippet, snippetsIn } = require('../../support/snippets');
const { until } = require('../../support/sync');

const [server, mongoose] = [useReplicaSet(), load('mongoose')];

test('the snippet gives hits that are fresh after a write', async () => {
  const [[code], { url }, app] = [
    snippetsIn('docs/mongodb.md'),
    await newDatabase(server, BLOG),
    express(),
  ];
  const library = { createCache: (options) => closedAfterTest(createCache(options)), mongodb };
  const require = (name) => (name === 'mongoose' ? mongoose : library);
  await runSnippet(code, { app, require, process: { env: { MONGODB_URI: url } } });
  afterTest(() => mongoose.disconnect());
  const posts = (await mongoose.connect(url)).connection.collection('posts');
  const client = await serve(
    app.get('/', async (_req, res) => res.send((await posts.findOne({ _id: 1 })).title)),
  );

  await until(async () => outcome(await client.raw('/')) === 'hit', 10_000);
  await posts.updateOne({ _id: 1 }, { $set: { title: 'new' } });
  expect((await client.raw('/')).text).toBe('new');
});
