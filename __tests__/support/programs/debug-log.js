// Makes a few decisions about requests that are full of credentials.
const http = require('node:http');
const { createCache } = require('tagstamp');

const cache = createCache({
  strategies: {
    page: { route: '/page', ttl: 60, partition: (req) => req.headers.authorization },
    broken: { route: '/broken', partition: (req) => JSON.parse(req.headers.authorization) },
  },
}).on('error', () => {});

const server = http.createServer(cache.wrap((_req, res) => res.end('page')));
server.listen(0, '127.0.0.1', async () => {
  const headers = { Authorization: 's3cret', Cookie: 'id=s3cret' };
  for (const path of ['page', 'page', 'other', 'broken']) {
    await (
      await fetch(`http://127.0.0.1:${server.address().port}/${path}?key=s3cret`, { headers })
    ).text();
  }
  await cache.invalidate('partition:s3cret');
  server.close().closeAllConnections();
});
