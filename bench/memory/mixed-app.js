// Serves every kind of request, and tells what it holds: memory, listeners and depth of stack.
import http from 'node:http';
import { Readable } from 'node:stream';
import express from 'express';
import Koa from 'koa';
import { createCache, memoryStore } from '../../dist/index.js';
import { redisStore } from '../../dist/redis.js';
import { announce } from '../support/running.js';

const { bytes, url } = JSON.parse(process.argv[2]);
const store = url
  ? redisStore(url, { localBytes: bytes, timeout: '30s' })
  : memoryStore({ maxBytes: bytes });
const cache = createCache({ store, ttl: '1h' }).on('error', console.error);

const AGED = { 'Cache-Control': 'max-age=60, stale-while-revalidate=3600', Age: '100' };
const PAGE = 'a'.repeat(2048);
const stream = () => Readable.from(Array(4).fill(PAGE.repeat(10)));
const counts = { refreshes: 0 };
const seen = new Uint8Array(2 ** 18);

const posts = express.Router().get('/posts', (_req, res) => res.send(PAGE));
const inExpress = express()
  .use(cache.express())
  .get('/express/page/:id', (_req, res) => res.send(PAGE))
  .get('/express/aged/:id', (_req, res) => res.set(AGED).send(PAGE))
  .get('/express/stream/:id', (_req, res) => stream().pipe(res))
  .use('/express/users/:id', (req, res, next) => posts(req, res, next))
  .put('/express/:kind/:id', async (_req, res) => {
    res.writeHead(200);
    res.end(await 'saved');
  });

const inKoa = Object.assign(new Koa(), { silent: true })
  .use((_ctx, next) => next())
  .use(cache.koa())
  .use((ctx) => {
    if (ctx.path.includes('/aged/')) ctx.set(AGED);
    ctx.body = ctx.path.includes('/stream/') ? stream() : { page: PAGE };
  })
  .callback();

const sockets = new Set();
const listenersOn = (emitter) =>
  emitter.eventNames().reduce((sum, name) => sum + emitter.listenerCount(name), 0);

/** How many frames lie between a write to the socket and Node's own `_write`. */
function depthOf(socket) {
  let depth;
  Error.stackTraceLimit = Infinity;
  socket._write = (_chunk, _encoding, done) => {
    depth = new Error().stack.split('\n').length;
    done();
  };
  socket.write('');
  delete socket._write;
  Error.stackTraceLimit = 10;
  return depth;
}

function levels() {
  // The second collection frees the buffers that the first has found.
  global.gc();
  global.gc();
  const { heapUsed, external } = process.memoryUsage();
  const lasting = [...sockets].filter((socket) => socket.isLasting);
  return {
    bytes: heapUsed + external,
    listeners: [server, process, ...lasting].reduce((sum, it) => sum + listenersOn(it), 0),
    depth: Math.max(...lasting.map(depthOf)),
    connections: sockets.size,
    ...counts,
    ...cache.stats(),
  };
}

const server = http.createServer((req, res) => {
  if (req.url === '/levels') return res.end(JSON.stringify(levels()));
  if (req.url === '/lasting') return res.end(String((req.socket.isLasting = true)));
  // A refresh repeats its original's headers.
  const id = Number(req.headers['x-id']);
  if (seen[id]++ > 0) counts.refreshes += 1;
  if (req.headers['x-frame']) res.setHeader('X-Frame-Options', 'SAMEORIGIN');
  (req.url.startsWith('/koa') ? inKoa : inExpress)(req, res);
});
server.on('connection', (socket) => sockets.add(socket.on('close', () => sockets.delete(socket))));
announce(server);
