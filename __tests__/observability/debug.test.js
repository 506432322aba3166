const { execFile } = require('node:child_process');
const { promisify } = require('node:util');

test('DEBUG=tagstamp logs each decision with its reason, and no credential', async () => {
  const script = require.resolve('../support/programs/debug-log');
  const run = (DEBUG) =>
    promisify(execFile)(process.execPath, [script], { env: { ...process.env, DEBUG } });
  const { stderr } = await run('tagstamp');
  expect(
    stderr
      .trim()
      .split('\n')
      .map((line) => line.replace(/^\S+ tagstamp /, '')),
  ).toEqual([
    'GET "/page?…": miss, by the strategy page',
    'GET "/page?…": stored 4 bytes for 60 s, varying on x-theme x-token, by the strategy page',
    'GET "/page?…": hit (fresh), by the strategy page',
    'GET "/other?…": bypass (authorization), by no strategy',
    'GET "/token?…": bypass (credential-header x-token), by the strategy token',
    'error TAGSTAMP_CALLBACK_FAILED',
    'GET "/broken?…": bypass (policy-error), by the strategy broken',
    'invalidated 1 tag(s)',
  ]);
  expect((await run('')).stderr).toBe('');
});
