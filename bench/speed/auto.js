// What `ttl: 'auto'` costs the blog, over a fixed `ttl` with the same source.
import assert from 'node:assert';
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import findPostgres from '../../__tests__/support/postgres/find-postgres.js';
import { PostgresServer } from '../../__tests__/support/postgres/server.js';
import { request, startServer } from '../support/running.js';
import { commandFor } from './contender.js';
import { interleaved, median, rateOf, ratioOf } from './rounds.js';

const WARM_UP_ROUNDS = 4;
const FEWEST_ROUNDS = 25;

const PAGES = ['/posts', '/posts/7', '/posts/7/comments', '/authors/7'];

const statusOf = async (server, path) => (await request(server, path)).headers['cache-status'];

async function hits(server) {
  await request(server, '/posts/1');
  const args = ['-t1', '-c64', '-d1s', `http://127.0.0.1:${server.port}/posts/1`];
  const { stdout } = await promisify(execFile)('wrk', args);
  assert.match(await statusOf(server, '/posts/1'), /; hit/);
  assert.doesNotMatch(stdout, /Non-2xx|Socket errors/);
  return Number(/Requests\/sec:\s*(\S+)/.exec(stdout)[1]);
}

let number = 0;

function misses(server) {
  async function miss() {
    const path = `${PAGES[++number % PAGES.length]}?new=${number}`;
    assert.match(await statusOf(server, path), /stored$/);
  }
  return rateOf(miss, { callers: 16, milliseconds: 1000 });
}

export async function auto({ node, rounds }) {
  assert(findPostgres());
  const postgres = await new PostgresServer().start();
  const { url } = await postgres.createDatabase();
  const script = new URL('blog-server.js', import.meta.url);
  const figures = {};
  for (const [name, measure] of Object.entries({ hits, misses })) {
    const servers = [];
    for (const ttl of ['auto', '1y']) {
      const settings = { url, mode: 'tracked', ttl, admission: false };
      servers.push(await startServer(script, settings, { command: commandFor(node) }));
    }
    const all = await interleaved(
      WARM_UP_ROUNDS + Math.max(rounds, FEWEST_ROUNDS),
      servers,
      measure,
    );
    const rates = all.map((each) => each.slice(WARM_UP_ROUNDS));
    figures[`Blog, ${name} a second: ttl 'auto' over a fixed one`] =
      `${ratioOf(...rates).toFixed(2)} (${rates.map((it) => Math.round(median(it))).join(' / ')})`;
    await Promise.all(servers.map((server) => server.stop()));
  }
  await postgres.stop();
  return figures;
}
