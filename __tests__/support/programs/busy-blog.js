// A process whose pages each take a query and much work. It does not wait for its source to start.
const http = require('node:http');
const pg = require('pg');
const { createCache } = require('tagstamp');
const { postgres } = require('tagstamp/postgres');

const { DATABASE_URL, CPU_TIME, QUERY_TIME } = process.env;
const db = postgres(pg, { connection: DATABASE_URL, ignore: ['pg_sleep()'] });
const cache = createCache({ ttl: '1y', sources: [db] }).on('error', () => {});
const pool = new pg.Pool({ connectionString: DATABASE_URL, max: 100 });

const block = (milliseconds) =>
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);

const cached = cache.wrap(async (_req, res) => {
  const { rows } = await pool.query('SELECT title, pg_sleep($1) FROM posts WHERE id = 1', [
    QUERY_TIME / 1000,
  ]);
  block(Number(CPU_TIME));
  res.end(rows[0].title);
});
const server = http.createServer((req, res) =>
  req.url === '/stall' ? res.end(block(1500)) : cached(req, res),
);
server.listen(0, '127.0.0.1', () => console.log(`port ${server.address().port}.`));
process.stdin.resume().on('end', () => process.exit());
