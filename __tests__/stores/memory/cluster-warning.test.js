const { execFile } = require('node:child_process');
const { promisify } = require('node:util');

test('a worker of node:cluster is warned once of a memory store, and the primary is not', async () => {
  const script = require.resolve('../../support/programs/cluster-worker');
  const { stderr } = await promisify(execFile)(process.execPath, [script]);
  expect(stderr.match(/TAGSTAMP_\w+/g)).toEqual(['TAGSTAMP_MEMORY_STORE_IN_WORKER']);
});
