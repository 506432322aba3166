// Fastify, or Nest on Express, behind a logger that copies the headers. It tells how many requests it holds.
import { createRequire } from 'node:module';
import { announce } from '../support/running.js';

const require = createRequire(new URL('../../package.json', import.meta.url));
const { framework } = JSON.parse(process.argv[2]);

const requests = new Set();
function log(req) {
  JSON.stringify(req.headers);
  requests.add(new WeakRef(req));
}

function held() {
  global.gc();
  for (const request of requests) if (!request.deref()) requests.delete(request);
  return requests.size;
}

async function inFastify() {
  const app = require('fastify')().addHook('onRequest', (request, reply, done) => {
    if (request.url === '/held') return void reply.send(held());
    log(request.raw);
    if (request.url === '/refused') reply.code(401).send();
    else if (request.url === '/failing') done(new Error('Failed.'));
    else if (request.url !== '/hanging') done();
  });
  await app.register(require('tagstamp').createCache({ ttl: '1h' }).fastify());
  await app.get('/page', () => 'page').ready();
  return app.server;
}

async function inNest() {
  require('reflect-metadata');
  const { Controller, Get, Module } = require('@nestjs/common');
  const { Cached, TagstampModule } = require('tagstamp/nest');
  class Pages {
    page() {
      return 'page';
    }
  }
  const method = Object.getOwnPropertyDescriptor(Pages.prototype, 'page');
  Reflect.decorate([Get('page'), Cached()], Pages.prototype, 'page', method);
  const controllers = [Reflect.decorate([Controller()], Pages)];
  const imports = [TagstampModule.forRoot({ ttl: '1h' })];
  const root = Reflect.decorate([Module({ imports, controllers })], class AppModule {});

  const app = await require('@nestjs/core').NestFactory.create(root, { logger: false });
  app.use((req, res, next) => {
    if (req.url === '/held') return res.json(held());
    log(req);
    if (req.url === '/refused') res.sendStatus(401);
    else if (req.url === '/failing') next(new Error('Failed.'));
    else if (req.url !== '/hanging') next();
  });
  return (await app.init()).getHttpServer();
}

announce(await (framework === 'Nest' ? inNest() : inFastify()));
