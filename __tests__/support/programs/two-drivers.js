// Gives the source the oldest pg that is supported, and reads through another that it loads late.
const http = require('node:http');
const { createCache } = require('tagstamp');
const { postgres } = require('tagstamp/postgres');

const connectionString = process.env.DATABASE_URL;
const db = postgres(require('pg8.11'), { connection: connectionString });
const cache = createCache({ ttl: '1y', sources: [db] });
const pools = {};

const server = http.createServer(
  cache.wrap(async (req, res) => {
    const name = req.url.slice(1);
    pools[name] ??= new (require(name).Pool)({ connectionString }).on('error', () => {});
    res.end((await pools[name].query('SELECT title FROM posts WHERE id = $1', [1])).rows[0].title);
  }),
);
db.install().then(() =>
  server.listen(0, '127.0.0.1', () => console.log(`port ${server.address().port}.`)),
);
