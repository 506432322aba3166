const { spawn } = require('node:child_process');
const { once } = require('node:events');
const net = require('node:net');

/** Each child, and the signal that stops it. */
const running = new Map();
process.on('exit', () => running.forEach((signal, child) => child.kill(signal)));

/** Starts a program, and resolves once its output matches `ready`. */
exports.launch = function launch(command, args, settings) {
  const { env, ready, stopSignal = 'SIGKILL', cwd, uid, gid } = settings;
  const child = spawn(command, args, { env: { ...process.env, ...env }, cwd, uid, gid });
  running.set(child, stopSignal);
  const closed = once(child, 'close').finally(() => running.delete(child));
  const stop = async () => {
    child.kill(stopSignal);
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

exports.freePort = async function freePort() {
  const server = net.createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
};
