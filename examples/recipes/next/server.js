// Next.js behind Express. Run `npm run build` first.
import express from 'express';
import next from 'next';
import { createCache } from 'tagstamp';

const site = next({ dev: false, dir: import.meta.dirname });
await site.prepare();
const handle = site.getRequestHandler();

const cache = createCache({
  cookies: { only: ['session'] },
  autoVary: { ignore: ['user-agent'] },
  strategies: {
    product: {
      route: '/products/:id',
      ttl: '1h',
      override: true,
      tags: ['product:{id}'],
      // React writes this into the page for a server component that has thrown.
      storeIf: ({ body }) => !/:E\{\\?"digest/.test(body),
    },
  },
});
globalThis.pageCache = cache;

const app = express();
app.use(cache.express());
app.use((req, res) => handle(req, res));

const server = app.listen(process.env.PORT ?? 3000, '127.0.0.1', (error) => {
  if (error) throw error;
  console.log(`Listening on port ${server.address().port}.`);
});
