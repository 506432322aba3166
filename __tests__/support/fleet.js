const { afterTest } = require('./cleanup');
const { clientOf } = require('./http');
const { launch } = require('./processes');

/** Starts `node-process.js`. Returns a client for it, which can also `kill` it. */
exports.startProcess = async function startProcess(redis, prefix, settings) {
  const env = { REDIS_URL: redis.url, PREFIX: prefix, ...settings };
  const script = require.resolve('./node-process');
  const { output, stop } = await launch(process.execPath, [script], { env, ready: /\d\./ });
  afterTest(stop);
  return { ...clientOf(Number(/\d+/.exec(output))), kill: stop };
};
