// Closes the cache `before` or `during` a request whose handler clones its headers.
const http = require('node:http');
const { once } = require('node:events');
const { createCache } = require('tagstamp');

const original = structuredClone;
const cache = createCache({ ttl: 60 });
const server = http.createServer(
  cache.wrap(async ({ headers }, res) => {
    await cache.close();
    res.end(structuredClone(headers).theme);
  }),
);

server.listen(0, '127.0.0.1', async () => {
  if (process.argv[2] === 'before') await cache.close();
  const place = { host: '127.0.0.1', port: server.address().port, agent: false };
  const [res] = await once(http.get({ ...place, headers: { theme: 'dark' } }), 'response');
  const body = String(await res.toArray());
  await once(server.close(), 'close');
  console.log(JSON.stringify({ body, isRestored: structuredClone === original }));
});
