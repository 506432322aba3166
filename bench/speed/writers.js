// What today's triggers cost a writer, over those of a release.
import assert from 'node:assert';
import { execFileSync } from 'node:child_process';
import { fileURLToPath, pathToFileURL } from 'node:url';
import pg from 'pg';
import findPostgres from '../../__tests__/support/postgres/find-postgres.js';
import { PostgresServer } from '../../__tests__/support/postgres/server.js';
import { checkOut } from '../../scripts/check-out.js';
import { cpuTimeOf, request, startServer } from '../support/running.js';
import { commandFor } from './contender.js';
import { interleaved, median, ratioOf } from './rounds.js';

const RELEASE = '2980939';

/** The rows of a statement, and how many such statements a round has. */
const SIZES = [
  [1, 500],
  [100, 20],
  [10_000, 1],
];

const SCHEMA = `CREATE TABLE articles (id int PRIMARY KEY, author_id int, slug text UNIQUE, title text,
    body text, published boolean DEFAULT true, views int DEFAULT 0,
    created_at timestamptz DEFAULT now(), updated_at timestamptz DEFAULT now())
    WITH (autovacuum_enabled = off);
  CREATE INDEX ON articles (author_id);`;

const NEW_ROWS = `INSERT INTO articles (id, author_id, slug, title, body)
  SELECT n, n % 20, 'article-' || n, 'Article ' || n, repeat('Some words about the subject. ', 40)`;

/** In this order, they leave the table empty. Each is about the rows with ids from $1 to $2. */
const STATEMENTS = {
  Insert: `${NEW_ROWS} FROM generate_series($1::int, $2) n`,
  Update: `UPDATE articles SET title = 'Edited ' || id, updated_at = now() WHERE id BETWEEN $1 AND $2`,
  Delete: 'DELETE FROM articles WHERE id BETWEEN $1 AND $2',
};

/** Returns the URL of the release's `dist/`. */
function buildRelease() {
  const cwd = checkOut(RELEASE, 'bench');
  const tsc = fileURLToPath(new URL('../../node_modules/typescript/bin/tsc', import.meta.url));
  execFileSync(process.execPath, [tsc, '--noCheck'], { cwd });
  return pathToFileURL(`${cwd}/dist`);
}

/** The CPU time of the writer's backend for each kind of statement, in microseconds. */
async function timesOf({ app, client }, rows, count) {
  // The source polls, and so prunes the outbox, only while there are requests.
  await request(app, '/posts/1');
  const times = {};
  for (const [verb, sql] of Object.entries(STATEMENTS)) {
    const before = cpuTimeOf(client.processID);
    for (let done = 0; done < count; done++) {
      const { rowCount } = await client.query(sql, [done * rows + 1, (done + 1) * rows]);
      assert.equal(rowCount, rows);
    }
    times[verb] = (1000 * (cpuTimeOf(client.processID) - before)) / count;
  }
  await client.query('VACUUM articles');
  return times;
}

export async function writers({ node, rounds }) {
  assert(findPostgres());
  const server = await new PostgresServer().start({ shared_buffers: '128MB' });

  async function site(settings) {
    const { url, psql } = await server.createDatabase();
    await psql(SCHEMA);
    const script = new URL('blog-server.js', import.meta.url);
    const app = await startServer(script, { url, ...settings }, { command: commandFor(node) });
    const client = new pg.Client(url);
    await client.connect();
    return { app, client };
  }
  const sites = [
    await site({ mode: 'tracked' }),
    await site({ mode: 'tracked', dist: buildRelease() }),
    await site({ mode: 'uncached' }),
  ];

  const figures = {};
  for (const [rows, count] of SIZES) {
    const results = await interleaved(rounds + 1, sites, (it) => timesOf(it, rows, count));
    for (const verb of Object.keys(STATEMENTS)) {
      // The first round is the warm-up.
      const times = results.map((each) => each.slice(1).map((round) => round[verb]));
      const medians = times.map((it) => Math.round(median(it)).toLocaleString('en'));
      figures[`${verb} of ${rows === 1 ? 'one row' : `${rows.toLocaleString('en')} rows`}`] =
        `${ratioOf(times[0], times[1]).toFixed(2)} (${medians.join(' / ')} µs)`;
    }
  }
  await Promise.all(sites.flatMap(({ app, client }) => [app.stop(), client.end()]));
  await server.stop();
  return figures;
}
