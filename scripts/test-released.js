// Builds each release from git history. Runs its tests against today's build, and then its build
// beside today's on one Redis. Arguments go to Jest, to select among a release's tests.
const { execFileSync, spawnSync } = require('node:child_process');
const { cpSync, mkdirSync, readFileSync, rmSync, symlinkSync } = require('node:fs');
const path = require('node:path');
const { CORRECTED, LEFT_OUT, RELEASES } = require('../__tests__/released/releases');

const ROOT = path.join(__dirname, '..');
const JEST = require.resolve('jest/bin/jest');
const SELECTION = process.argv.slice(2);

/** Within the project, so that the copy finds the project's `node_modules`. */
function checkOut(commit, name) {
  const folder = path.join(ROOT, '.released', commit, name);
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  const archive = execFileSync('git', ['archive', commit], { cwd: ROOT, maxBuffer: 2 ** 28 });
  execFileSync('tar', ['-x'], { cwd: folder, input: archive });
  return folder;
}

function node(cwd, args, env) {
  const options = { cwd, stdio: 'inherit', env: { ...process.env, ...env } };
  return spawnSync(process.execPath, args, options).status === 0;
}

/** Returns what is wrong with the results. */
function runItsTests(commit) {
  const folder = checkOut(commit, 'tests');
  cpSync(path.join(ROOT, 'dist'), path.join(folder, 'dist'), { recursive: true });
  mkdirSync(path.join(ROOT, '.redis'), { recursive: true });
  symlinkSync(path.join(ROOT, '.redis'), path.join(folder, '.redis'));

  const ignored = Object.keys(LEFT_OUT).map((file) => `--testPathIgnorePatterns=__tests__/${file}`);
  const quietly = ['--reporters=summary', '--json', '--outputFile=results.json'];
  node(folder, [JEST, ...SELECTION, ...ignored, ...quietly, '--maxWorkers=2']);
  const { testResults } = JSON.parse(readFileSync(path.join(folder, 'results.json'), 'utf8'));
  return testResults.length > 0 ? testResults.flatMap(problemsOf) : ['No test has run.'];
}

function problemsOf({ name, status, message, assertionResults }) {
  const hasFailedTest = assertionResults.some((test) => test.status === 'failed');
  if (status === 'failed' && !hasFailedTest) return [`${name} could not run:\n${message}`];

  return assertionResults.flatMap(({ fullName, status, failureMessages }) => {
    const isCorrected = Object.keys(CORRECTED).some((ending) => fullName.endsWith(ending));
    if (status === 'failed' && !isCorrected) return `${fullName}\n${failureMessages.join('\n')}`;
    if (status === 'passed' && isCorrected) return `${fullName}\nIt is listed as corrected.`;
    return [];
  });
}

function runBesideIt(commit) {
  const folder = checkOut(commit, 'package');
  const hasPassed =
    node(folder, ['scripts/build.js']) &&
    node(ROOT, [JEST, '--testMatch', '**/released/shared-redis.js'], { RELEASED_PACKAGE: folder });
  return hasPassed ? [] : ["Its build and today's do not work together."];
}

for (const commit of RELEASES) {
  console.log(`Release ${commit}`);
  for (const problem of [...runBesideIt(commit), ...runItsTests(commit)]) {
    console.error(`\nFAILED with ${commit}: ${problem}`);
    process.exitCode = 1;
  }
}
if (!process.exitCode) console.log('Every test that failed is listed as corrected.');
