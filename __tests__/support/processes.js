const { spawn } = require('node:child_process');
const { once } = require('node:events');

const running = new Set();
process.on('exit', () => running.forEach((child) => child.kill('SIGKILL')));

/** Starts a program, and resolves once its output matches `ready`. */
exports.launch = function launch(command, args, { env, ready }) {
  const child = spawn(command, args, { env: { ...process.env, ...env } });
  running.add(child);
  const closed = once(child, 'close').finally(() => running.delete(child));
  const stop = async () => {
    child.kill('SIGKILL');
    await closed;
  };

  let output = '';
  return new Promise((resolve, reject) => {
    for (const stream of [child.stdout, child.stderr]) {
      stream.on('data', (chunk) => {
        output += chunk;
        if (ready.test(output)) resolve({ child, output, closed, stop, said: () => output });
      });
    }
    closed.then(() => reject(new Error(`${command} ended early:\n${output}`)), reject);
  });
};
