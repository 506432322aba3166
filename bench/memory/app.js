// Serves endless different pages, and tells how much memory it holds.
import http from 'node:http';
import { createCache, memoryStore } from '../../dist/index.js';
import { redisStore } from '../../dist/redis.js';
import { announce } from '../support/running.js';

const { bytes, url } = JSON.parse(process.argv[2]);
const store = url ? redisStore(url, { localBytes: bytes }) : memoryStore({ maxBytes: bytes });
const cache = createCache({ store, ttl: '1h', tags: (req) => [req.url] }).on('error', () => {});

const cached = cache.wrap((req, res) => {
  const { 'x-body': body, 'x-header': header } = req.headers;
  res.writeHead(200, { 'X-Filler': req.url.padEnd(header), Vary: 'X-Variant' });
  res.end(Buffer.alloc(Number(body), req.url));
});

announce(
  http.createServer((req, res) => {
    if (req.url !== '/held') return cached(req, res);
    // The second collection frees the buffers that the first has found.
    global.gc();
    global.gc();
    const { heapUsed, external } = process.memoryUsage();
    res.end(String(heapUsed + external));
  }),
);
