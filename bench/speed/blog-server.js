// The blog of examples/, and routes that measure what tracking costs. `mode` is `tracked`, `untracked`
// for a cache without the source, or `uncached`. `dist` may be the URL of another build.
// With `edge`, it listens on `edge.backendPort` behind the Varnish at `edge.url`.
import http from 'node:http';
import express from 'express';
import pg from 'pg';
import { migrate, openModels } from '../../examples/blog/models.js';
import { blogRoutes } from '../../examples/blog/routes.js';
import { announce } from '../support/running.js';

const { url, mode, ttl = '1y', admission, edge, dist = '../../dist' } = JSON.parse(process.argv[2]);
const { createCache, memoryStore } = await import(`${dist}/index.js`);
const { postgres } = await import(`${dist}/postgres.js`);
const models = openModels(url);
await migrate(models);

const app = express();
const sources = mode === 'tracked' ? [postgres(pg, { connection: url })] : [];
// An earlier build does not know the option.
const store = memoryStore(admission === undefined ? {} : { admission });
const { varnish } = edge ? await import(`${dist}/cdn.js`) : {};
const forEdge = edge && { cdn: varnish({ urls: [edge.url] }), cdnTtl: '1d' };
if (mode !== 'uncached') {
  const cache = createCache({ ttl, sources, store, ...forEdge });
  if (edge) app.get('/stats', (_req, res) => res.json(cache.stats()));
  app.use(cache.express());
}
await sources[0]?.install();

const pool = new pg.Pool({ connectionString: url });
const READERS = {
  pg: async (id) => (await pool.query('SELECT * FROM comments WHERE id = $1', [id])).rows[0],
  Sequelize: (id) => models.Comment.findByPk(id),
};

app.get('/ten/:reader/:number', async ({ params }, res) => {
  const rows = [];
  while (rows.length < 10)
    rows.push(await READERS[params.reader](1 + ((params.number * 10 + rows.length) % 1000)));
  res.json(rows);
});

app.post('/updates/:commit', async ({ params }, res) => {
  const client = await pool.connect();
  await client.query("SELECT set_config('synchronous_commit', $1, false)", [params.commit]);
  for (let id = 1; id <= 100; id++)
    await client.query('UPDATE comments SET body = $1 WHERE id = $2', ['Edited.', id]);
  client.release();
  res.end();
});

announce(http.createServer(app.use(blogRoutes(models))), edge?.backendPort);
