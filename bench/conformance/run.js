// Runs the public HTTP cache tests, and fails unless exactly those that the manual lists are missed.
import { readFileSync } from 'node:fs';
import { getResults, runTests } from 'http-cache-tests/client/runner.mjs';
import { determineTestResult } from 'http-cache-tests/lib/display.mjs';
import suites from 'http-cache-tests/tests/index.mjs';
import fetch from 'node-fetch';
import { startServers } from './servers.js';

const PAGE = 'docs/conformance.md';
const PASS = '✅';
const DEADLINE = 180_000;

setTimeout(() => {
  console.error(`The run did not end within ${DEADLINE / 1000} s.`);
  process.exit(1);
}, DEADLINE).unref();

const { url, stop } = await startServers();
// Some tests rest on an entry that is fresh for a second or two, so few run at a time.
await runTests(suites, fetch, false, url, 40);
stop();

const results = getResults();
const tests = suites
  .flatMap((suite) => suite.tests)
  .filter((test) => !test.browser_only && test.kind !== 'check')
  .map(({ id, kind = 'required' }) => {
    const [, , symbol] = determineTestResult(suites, id, results);
    return { id, kind, passes: symbol === PASS };
  });

const page = readFileSync(new URL(`../../${PAGE}`, import.meta.url), 'utf8');
const problems = [];

for (const kind of ['required', 'optimal']) {
  const all = tests.filter((test) => test.kind === kind);
  const score = `${all.filter((test) => test.passes).length} of ${all.length}`;
  console.log(`${kind}: ${score}`);
  if (!page.includes(score)) problems.push(`${PAGE} does not give the ${kind} score, ${score}.`);
}

for (const { id, passes } of tests) {
  const isListed = page.includes(`\`${id}\``);
  const why = results[id] === true ? 'a test that it depends on fails' : results[id][1];
  if (!passes && !isListed) problems.push(`${id} fails: ${why}`);
  if (passes && isListed) problems.push(`${id} passes, but ${PAGE} lists it as a miss.`);
}

for (const problem of problems) console.error(problem);
process.exitCode = problems.length > 0 ? 1 : 0;
