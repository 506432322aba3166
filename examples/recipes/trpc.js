// tRPC. A streamed batch has the status 200 even if a call fails, and is then not stored.
const { initTRPC } = require('@trpc/server');
const { createExpressMiddleware } = require('@trpc/server/adapters/express');
const express = require('express');
const { createCache } = require('tagstamp');

exports.createApp = function createApp({ loadReviews }) {
  const t = initTRPC.create();
  const router = t.router({
    title: t.procedure.query(() => 'Reviews'),
    reviews: t.procedure.query(() => loadReviews()),
  });

  const cache = createCache({ ttl: '1h' });
  const trpc = createExpressMiddleware({ router, onError: ({ req }) => cache.skip(req.res) });
  return express().use('/trpc', cache.express(), trpc);
};
