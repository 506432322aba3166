// The blog of examples/mongoose. With a `ttl` it has a cache, and with `isTracked` that has the source.
import http from 'node:http';
import express from 'express';
import { createCache } from '../../../dist/index.js';
import { mongodb } from '../../../dist/mongodb.js';
import { routes } from '../../../examples/mongoose/routes.js';
import { seed } from '../../../examples/mongoose/seed.js';
import { announce } from '../../support/running.js';
import { loadMongoose } from './start.js';

const { url, ttl, isTracked } = JSON.parse(process.argv[2]);
const mongoose = loadMongoose();

const app = express();
const sources = isTracked ? [mongodb(mongoose.mongo, { connection: url })] : [];
if (ttl) app.use(createCache({ ttl, sources }).express());
await mongoose.connect(url);
await seed();

announce(http.createServer(app.use(routes)));
