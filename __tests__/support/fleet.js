const { afterTest } = require('./jest/cleanup');
const { clientOf } = require('./http');
const { launch } = require('./processes');

/** Runs a script that prints its port. Returns a client, which can also `kill` it. */
async function serveScript(name, env) {
  const script = require.resolve(`./${name}`);
  const { output, stop } = await launch(process.execPath, [script], { env, ready: /port \d+\./ });
  afterTest(stop);
  return { ...clientOf(Number(/port (\d+)/.exec(output)[1])), kill: stop };
}

const startProcess = (redis, prefix, settings) =>
  serveScript('programs/redis-app', { REDIS_URL: redis.url, PREFIX: prefix, ...settings });

/** Three processes of one application, whose clocks are a minute apart. */
const startSkewed = (redis, prefix) =>
  Promise.all(
    [0, 60_000, -60_000].map((CLOCK_OFFSET) => startProcess(redis, prefix, { CLOCK_OFFSET })),
  );

module.exports = { serveScript, startProcess, startSkewed };
