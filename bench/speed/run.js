// The speed benchmark. docs/performance.md has its method, and `--write` puts the results there.
import { execFileSync, spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { RedisServer } from '../../__tests__/support/redis/server.js';
import { findNode24 } from '../../scripts/node24.js';
import { requireRedis, stopWithin } from '../support/running.js';
import { cellOf, chartOf, tablesOf } from './report.js';
import { SCENARIOS } from './scenarios.js';
import { throughput } from './throughput.js';

const { values: flags } = parseArgs({
  options: {
    only: { type: 'string', default: '' },
    node: { type: 'string', default: '' },
    rounds: { type: 'string', default: '7' },
    write: { type: 'boolean' },
  },
});
const pathOf = (relative) => fileURLToPath(new URL(relative, import.meta.url));

// Some rows need neither wrk nor Varnish.
for (const program of flags.only ? ['taskset'] : ['wrk', 'varnishd', 'taskset']) {
  if (!spawnSync(program, ['-V']).error) continue;
  console.error(
    `The benchmark needs ${program}. On Debian: sudo apt-get install wrk varnish varnish-modules`,
  );
  process.exit(1);
}

stopWithin(5400);
requireRedis();
// Redis, PostgreSQL and wrk are children of this process, and so share the second core with it.
execFileSync('taskset', ['-apc', '1', process.pid]);
const redis = await new RedisServer().start();

const nodes = [...new Set([process.execPath, findNode24() ?? process.execPath])]
  .map((node) => ({
    node,
    name: `Node ${String(execFileSync(node, ['-p', 'process.versions.node'])).trim()}`,
  }))
  .filter(({ name }) => name.startsWith(`Node ${flags.node}`));

const runs = [];
for (const { node, name } of nodes.toReversed()) {
  const isWanted = (label) => new RegExp(flags.only).test(label);
  const setup = { node, redis, rounds: Number(flags.rounds), isWanted };
  const run = { name, rows: [], figures: {} };
  for await (const row of throughput(setup)) {
    console.error(`${name}: ${row.traffic} / ${row.ours} / ${row.theirs}: ${cellOf(row)}`);
    run.rows.push(row);
  }
  for (const [table, scenarios] of Object.entries(SCENARIOS)) {
    for (const [label, scenario] of Object.entries(scenarios)) {
      if (isWanted(label)) Object.assign((run.figures[table] ??= {}), await scenario(setup));
    }
  }
  console.error(run.figures);
  runs.unshift(run);
}
await redis.stop();

const tables = tablesOf(runs);
console.log(Object.values(tables).join('\n\n'));
if (flags.write) {
  const page = pathOf('../../docs/performance.md');
  const fill = (before, name) =>
    tables[name] ? `<!-- ${name} -->\n\n${tables[name]}\n\n<!-- end -->` : before;
  writeFileSync(page, readFileSync(page, 'utf8').replace(/<!-- (\w+) -->.*?<!-- end -->/gs, fill));
  if (tables.ratios) writeFileSync(pathOf('../../docs/performance.svg'), chartOf(runs));
}
process.exit();
