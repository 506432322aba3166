// Starts the blog, on DATABASE_URL or else on a PostgreSQL of its own, which goes when the blog stops.
const path = require('node:path');
const findPostgres = require('../../__tests__/support/postgres/find-postgres');
const { PostgresServer } = require('../../__tests__/support/postgres/server');
const { createBlog } = require('./app');

const { DATABASE_URL, PORT } = process.env;

let server;

async function ownDatabase() {
  const { bin, env } = findPostgres() ?? process.exit(1);
  server = await new PostgresServer().start();
  const { url } = await server.createDatabase('blog');
  const settings = Object.entries(env).map(([name, value]) => `${name}='${value}' `);
  return { url, psql: `${settings.join('')}'${path.join(bin, 'psql')}' ${url}` };
}

async function stop(code) {
  await server?.stop();
  process.exit(code);
}

const greeting = (origin, psql) => `The blog is at ${origin}/posts.
Its hits and misses, with their causes, are at ${origin}/cache-report. Watch Cache-Status:

  # Stored, then a hit
  curl -i ${origin}/posts/1
  curl -i ${origin}/posts/1

  # A change that the application never hears of shows within a second
  ${psql} -c "UPDATE posts SET title = 'Changed in psql' WHERE id = 1"
  sleep 1
  curl -i ${origin}/posts/1

  # A comment shows at once, and the post stays a hit
  curl -H 'Content-Type: application/json' -d '{"name":"Ann","body":"Hello"}' ${origin}/posts/1/comments
  curl -i ${origin}/posts/1/comments
  curl -i ${origin}/posts/1
`;

async function start() {
  const { url, psql } = DATABASE_URL
    ? { url: DATABASE_URL, psql: 'psql "$DATABASE_URL"' }
    : await ownDatabase();
  const app = await createBlog(url);
  const listener = app.listen(Number(PORT || 3000), '127.0.0.1', (error) => {
    if (!error) return console.log(greeting(`http://127.0.0.1:${listener.address().port}`, psql));
    console.error(`${error.message}. Choose another port, as in: PORT=3001 npm run blog`);
    return stop(1);
  });
}

for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => stop(0));
start().catch((error) => {
  console.error(error.message);
  return stop(1);
});
