// Builds each release from git history. Runs its build beside today's, on one Redis and one
// PostgreSQL, and then its tests against today's build. A first argument may name one release, and
// any others are patterns that select among its test files.
const { execFileSync, spawnSync } = require('node:child_process');
const { cpSync, existsSync, mkdirSync, readFileSync, rmSync, symlinkSync } = require('node:fs');
const path = require('node:path');
const { RELEASES } = require('../__tests__/released/releases');
const { checkOut } = require('./check-out');

const ROOT = path.join(__dirname, '..');
const JEST = require.resolve('jest/bin/jest');
const SELECTION = process.argv.slice(2);
const COMMITS = RELEASES.has(SELECTION[0]) ? [SELECTION.shift()] : [...RELEASES.keys()];

/** What a release's tests would otherwise fetch again. */
const FETCHED = ['.redis', '.postgres', '__tests__/sources/postgres/orms/node_modules'];

/** The half of each release's matrix of frameworks and stores that today's `npm test` leaves out too. */
const REPEATS =
  'in memory with (Express 4|Koa 2|node:http |Nest on Fastify)|on Redis with (Express 5|Koa 3|node:http2|Nest on Express)';

function node(cwd, args, env) {
  const options = { cwd, stdio: 'inherit', env: { ...process.env, ...env } };
  return spawnSync(process.execPath, args, options).status === 0;
}

/** Returns what is wrong with the results. */
function runItsTests(commit, { suites, leftOut, corrected }) {
  const folder = checkOut(commit, 'tests');
  cpSync(path.join(ROOT, 'dist'), path.join(folder, 'dist'), { recursive: true });
  for (const name of [...FETCHED, 'node_modules']) {
    if (!existsSync(path.dirname(path.join(folder, name)))) continue;
    mkdirSync(path.join(ROOT, name), { recursive: true });
    symlinkSync(path.join(ROOT, name), path.join(folder, name));
  }

  const isWanted = (file) => !Object.keys(leftOut).some((it) => file.match(`__tests__/${it}`));
  const results = suites.flatMap(({ config, names = '' }) => {
    const suite = config ? [`--config=__tests__/${config}/jest.config.js`] : [];
    const list = [JEST, ...SELECTION, ...suite, '--listTests', '--json'];
    const files = JSON.parse(execFileSync(process.execPath, list, { cwd: folder })).filter(
      isWanted,
    );
    if (files.length === 0) return [];
    const output = path.join(folder, 'results.json');
    rmSync(output, { force: true });
    const quietly = ['--reporters=summary', '--maxWorkers=3', '--json', `--outputFile=${output}`];
    const only = process.env.MATRIX === 'all' ? names : `^(?!.*(${REPEATS})).*${names}`;
    node(folder, [
      JEST,
      ...suite,
      ...quietly,
      `--testNamePattern=${only}`,
      '--runTestsByPath',
      ...files,
    ]);
    return JSON.parse(readFileSync(output, 'utf8')).testResults;
  });
  if (results.length === 0) return ['No test has run.'];
  return results.flatMap((result) => problemsOf(result, Object.keys(corrected)));
}

function problemsOf({ name, status, message, assertionResults }, corrected) {
  const hasFailedTest = assertionResults.some((test) => test.status === 'failed');
  if (status === 'failed' && !hasFailedTest) return [`${name} could not run:\n${message}`];

  return assertionResults.flatMap(({ fullName, status, failureMessages }) => {
    const isCorrected = corrected.some((ending) => fullName.endsWith(ending));
    if (status === 'failed' && !isCorrected) return `${fullName}\n${failureMessages.join('\n')}`;
    if (status === 'passed' && isCorrected) return `${fullName}\nIt is listed as corrected.`;
    return [];
  });
}

function runBesideIt(commit, { features }) {
  const folder = checkOut(commit, 'package');
  const shared = features.includes('postgres') ? '{redis,postgres}' : 'redis';
  const config = '--config=__tests__/sources/postgres/jest.config.js';
  const env = { RELEASE: commit, RELEASED_PACKAGE: folder };
  const hasPassed =
    node(folder, [require.resolve('typescript/bin/tsc'), '--noCheck']) &&
    node(ROOT, [JEST, config, '--testMatch', `**/released/shared-${shared}.js`], env);
  return hasPassed ? [] : ["Its build and today's do not work together."];
}

for (const commit of COMMITS) {
  console.log(`Release ${commit}`);
  const release = RELEASES.get(commit);
  for (const problem of [...runBesideIt(commit, release), ...runItsTests(commit, release)]) {
    console.error(`\nFAILED with ${commit}: ${problem}`);
    process.exitCode = 1;
  }
}
if (!process.exitCode) console.log('Every test that failed is listed as corrected.');
