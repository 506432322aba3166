const { execFile } = require('node:child_process');
const { promisify } = require('node:util');

test.each(['before', 'during'])(
  'close() %s a request breaks nothing, and leaves no patch',
  async (when) => {
    const script = require.resolve('../support/programs/closing-early');
    const { stdout } = await promisify(execFile)(process.execPath, [script, when]);
    expect(JSON.parse(stdout)).toEqual({ body: 'dark', isRestored: true });
  },
);

test("the last close() undoes the patches, and leaves another's wrapper", async () => {
  const script = require.resolve('../support/programs/closing');
  const { stdout } = await promisify(execFile)(process.execPath, [script]);
  expect(JSON.parse(stdout)).toEqual([7, 7, 7, 0, 7, 1, true]);
});
