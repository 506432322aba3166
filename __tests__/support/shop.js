const { afterTest } = require('./jest/cleanup');
const { clientOf } = require('./http');
const { launch } = require('./processes');

/** Starts the example shop, and returns a client for the address that it prints. */
exports.startShop = async function startShop(env) {
  const { output, stop } = await launch(
    process.execPath,
    [require.resolve('../../examples/shop/server')],
    {
      env: { PORT: '0', REDIS_URL: '', ...env },
      ready: /curl .*metrics\n/,
    },
  );
  afterTest(stop);
  return clientOf(Number(/127\.0\.0\.1:(\d+)/.exec(output)[1]));
};
