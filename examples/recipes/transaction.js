// Invalidates what a transaction has changed, once it has committed.
const express = require('express');
const { createCache } = require('tagstamp');

/** `db` is a PGlite. Any client whose `transaction` resolves after the commit works alike. */
exports.createApp = function createApp({ db }) {
  const cache = createCache({
    strategies: { stock: { route: '/stock/:shop', ttl: '1h', tags: ['stock:{shop}'] } },
  });

  async function transact(work) {
    const tags = [];
    const result = await db.transaction((tx) => work(tx, (tag) => tags.push(tag)));
    await cache.invalidate(tags);
    return result;
  }

  const app = express().use(cache.express());

  app.get('/stock/:shop', async (req, res) => {
    const { rows } = await db.query('select count from stock where shop = $1', [req.params.shop]);
    res.status(rows.length > 0 ? 200 : 404).json(rows[0]);
  });

  app.post('/moves/:from/:to', async (req, res) => {
    const { from, to } = req.params;
    await transact(async (tx, changed) => {
      await tx.query('update stock set count = count + 1 where shop = $1', [to]);
      changed(`stock:${to}`);
      await tx.query('update stock set count = count - 1 where shop = $1', [from]);
      changed(`stock:${from}`);
    });
    res.sendStatus(204);
  });
  return app;
};
