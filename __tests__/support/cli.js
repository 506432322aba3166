const { execFile } = require('node:child_process');
const { bin } = require('../../package.json');

/** Runs the command line. Resolves with `{ code, out, err }`. */
exports.tagstamp = function tagstamp(args, { input = '', env } = {}) {
  return new Promise((resolve) => {
    const all = [require.resolve(`../../${bin.tagstamp}`), ...args];
    const options = { env: { ...process.env, REDIS_URL: '', ...env }, maxBuffer: 2 ** 26 };
    const child = execFile(process.execPath, all, options, (error, out, err) =>
      resolve({ code: error?.code ?? 0, out, err }),
    );
    child.stdin.on('error', () => {}).end(input);
  });
};

/** What a command gives that fails: a code, and one line on standard error. */
exports.failure = (code, pattern) => ({
  code,
  out: '',
  err: expect.stringMatching(new RegExp(`^tagstamp: .*${pattern}.*\n$`)),
});
