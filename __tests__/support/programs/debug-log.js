// Makes a few decisions about requests that are full of credentials.
const http = require('node:http');
const { createCache } = require('tagstamp');

const cache = createCache({
  strategies: {
    page: { route: '/page', ttl: 60, partition: (req) => req.headers.authorization },
    token: { route: '/token', ttl: 60, cookies: { only: [] } },
    broken: { route: '/broken', partition: (req) => JSON.parse(req.headers.authorization) },
  },
}).on('error', () => {});

function listener({ headers }, res) {
  res.end(headers['x-theme'] && headers['x-token'] ? 'page' : 'none');
}

const server = http.createServer(cache.wrap(listener));
server.listen(0, '127.0.0.1', async () => {
  for (const path of ['page', 'page', 'other', 'token', 'broken']) {
    const headers = { Cookie: 'id=s3cret', 'X-Theme': 's3cret', 'X-Token': 's3cret' };
    if (path !== 'token') headers.Authorization = 's3cret';
    await (
      await fetch(`http://127.0.0.1:${server.address().port}/${path}?key=s3cret`, { headers })
    ).text();
  }
  await cache.invalidate('partition:s3cret');
  server.close().closeAllConnections();
});
