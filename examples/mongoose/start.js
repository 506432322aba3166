// Starts the blog, on MONGODB_URI or else on a replica set of its own, which goes when the blog stops.
const mongoose = require('mongoose');
const { fetchMongoDb, ReplicaSet } = require('../../__tests__/support/mongodb/server');
const { createBlog } = require('./app');
const { userId } = require('./seed');

const { MONGODB_URI, PORT } = process.env;

let server;

async function ownDatabase() {
  fetchMongoDb();
  server = new ReplicaSet(mongoose.mongo);
  await server.start();
  return server.urlOf('blog');
}

async function stop(code) {
  await server?.remove();
  process.exit(code);
}

const greeting = (origin, database) => `The blog is at ${origin}/posts.
Its hits and misses, with their causes, are at ${origin}/cache-report. Watch Cache-Status:

  # Stored, then a hit
  curl -i ${origin}/posts/post-1
  curl -i ${origin}/posts/post-1

  # A comment shows at once, and the post stays a hit
  curl -H 'Content-Type: application/json' -d '{"authorId":"${userId(1)}","body":"Hello"}' ${origin}/posts/post-1/comments
  curl -i ${origin}/posts/post-1/comments
  curl -i ${origin}/posts/post-1

A change made with another client of ${database} shows within a second.
`;

async function start() {
  const url = MONGODB_URI || (await ownDatabase());
  const app = await createBlog(url);
  const listener = app.listen(Number(PORT || 3000), '127.0.0.1', (error) => {
    // MONGODB_URI may hold a password.
    const database = server ? url : 'MONGODB_URI';
    if (!error)
      return console.log(greeting(`http://127.0.0.1:${listener.address().port}`, database));
    console.error(`${error.message}. Choose another port, as in: PORT=3001 npm run mongoose`);
    return stop(1);
  });
}

for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => stop(0));
start().catch((error) => {
  console.error(error.message);
  return stop(1);
});
