// The blog on one ORM. With `logsSql`, /sql gives the statements since it was last requested.
import http from 'node:http';
import express from 'express';
import { createCache } from '../../../dist/index.js';
import { postgres } from '../../../dist/postgres.js';
import { announce } from '../../support/running.js';
import { require } from './installed.js';

const { orm, url, isCached, logsSql } = JSON.parse(process.argv[2]);
const { openModels, migrate } = await import(`./${orm.toLowerCase()}-models.js`);
const { blogRoutes } = await import(`./${orm.toLowerCase()}-routes.js`);

const statements = [];
const log = logsSql && ((sql) => statements.push(sql));
const db = isCached ? postgres(require('pg'), { connection: url }) : undefined;
const models = openModels(url, { db, log });
await migrate(models);

const app = express();
if (db) app.use(createCache({ ttl: 'auto', sources: [db] }).express());
await db?.install();
if (logsSql) app.get('/sql', (_req, res) => res.json(statements.splice(0)));

announce(http.createServer(app.use(express.json(), blogRoutes(models))));
