// A notice board in Koa. From the repository's root: npm run build && node examples/koa/server.js
const { text } = require('node:stream/consumers');
const { Router } = require('@koa/router');
const Koa = require('koa');
const { createCache } = require('tagstamp');

const notices = new Map([['1', 'The lift is out of order.']]);

const cache = createCache({
  ttl: '1h',
  strategies: {
    list: { route: '/notices', tags: ['notices'] },
    // A PUT invalidates its own path unasked. The list shows the notice too.
    notice: { route: '/notices/:id', invalidates: ['notices'] },
  },
});

const router = new Router()
  .get('/notices', (ctx) => {
    ctx.body = Object.fromEntries(notices);
  })
  .get('/notices/:id', (ctx) => {
    ctx.assert(notices.has(ctx.params.id), 404);
    ctx.body = { text: notices.get(ctx.params.id) };
  })
  .put('/notices/:id', async (ctx) => {
    ctx.assert(ctx.request.length <= 1000, 413, 'Send a Content-Length of at most 1,000 bytes.');
    notices.set(ctx.params.id, await text(ctx.req));
    ctx.status = 204;
  });

let requests = 0;

const app = new Koa()
  .use(async (ctx, next) => {
    await next();
    // This runs on a hit too, and finds the same kind of body there.
    if (ctx.body) ctx.body = { request: ++requests, data: ctx.body };
  })
  .use(cache.koa())
  .use(router.routes());

const server = app.listen(Number(process.env.PORT ?? 3000), '127.0.0.1', () => {
  const url = `http://127.0.0.1:${server.address().port}/notices`;
  console.log(`Try:\n  curl -i ${url}\n  curl -X PUT -d 'It works again.' ${url}/1`);
});
