const express = require('express');
const mongoose = require('mongoose');
const { createCache } = require('tagstamp');
const { mongodb } = require('tagstamp/mongodb');
const { routes } = require('./routes');
const { seed } = require('./seed');

exports.createBlog = async function createBlog(url) {
  const db = mongodb(mongoose.mongo, { connection: url });
  const cache = createCache({ ttl: 'auto', sources: [db] });

  await mongoose.connect(url);
  await seed();
  // The blog listens on loopback alone. In production, put an access check before the report.
  return express()
    .get('/cache-report', (_req, res) => res.send(cache.reportPage()))
    .use(cache.express(), routes);
};
