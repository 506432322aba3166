// Passes each invalidation on to a CDN that purges by tag.
const express = require('express');
const { createCache } = require('tagstamp');

/** `purgeUrl` takes `{ tags }` or `{ everything: true }`. Adapt the request to your CDN's. */
exports.createApp = function createApp({ posts, purgeUrl, token }) {
  const cache = createCache({ ttl: '1h' });

  cache.on('invalidate', async ({ tags, all }) => {
    const res = await fetch(purgeUrl, {
      method: 'POST',
      headers: { Authorization: `Bearer ${token}`, 'Content-Type': 'application/json' },
      body: JSON.stringify(all ? { everything: true } : { tags }),
      signal: AbortSignal.timeout(5000),
    });
    if (!res.ok) throw new Error(`The CDN answered ${res.status}.`);
  });

  const tagOf = (id) => `post:${encodeURIComponent(id)}`;
  const app = express().use(cache.express());

  app.get('/posts/:id', (req, res) => {
    res.set({ 'Cache-Tag': tagOf(req.params.id), 'CDN-Cache-Control': 'max-age=3600' });
    res.json({ text: posts.get(req.params.id) });
  });

  app.put('/posts/:id', express.json(), async (req, res) => {
    posts.set(req.params.id, req.body.text);
    await cache.invalidate(tagOf(req.params.id));
    res.sendStatus(204);
  });
  return { app, cache };
};
