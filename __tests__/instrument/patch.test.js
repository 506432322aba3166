const { execFile } = require('node:child_process');
const { promisify } = require('node:util');

test("the last close() undoes the patches, and leaves another's wrapper", async () => {
  const script = require.resolve('../support/programs/closing');
  const { stdout } = await promisify(execFile)(process.execPath, [script]);
  expect(JSON.parse(stdout)).toEqual([7, 7, 7, 0, 7, 1, true]);
});
