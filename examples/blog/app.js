const express = require('express');
const pg = require('pg');
const { createCache } = require('tagstamp');
const { postgres } = require('tagstamp/postgres');
const { migrate, openModels } = require('./models');
const { blogRoutes } = require('./routes');

exports.createBlog = async function createBlog(url) {
  const models = openModels(url);
  await migrate(models);

  const db = postgres(pg, { connection: url });
  const cache = createCache({ ttl: 'auto', sources: [db] });
  await db.install();
  // The blog listens on loopback alone. In production, put an access check before the report.
  return express()
    .get('/cache-report', (_req, res) => res.send(cache.reportPage()))
    .use(cache.express(), blogRoutes(models));
};
