// Under a blanket `public`, with the frameworks' own packages for cookies and sessions before the cache.
const cookieSession = require('cookie-session');
const express = require('express');
const session = require('express-session');
const Koa = require('koa');
const { createCache } = require('tagstamp');
const { startFastify } = require('../../support/fastify');
const { outcome, serve } = require('../../support/http');

const PUBLIC = { 'Cache-Control': 'public, s-maxage=60' };

// Each serves `/in/:name`, which signs in, `/hello`, which greets, and `/about`, which does not.

const inExpress =
  (sessions, nameOf = (req) => req.session.name) =>
  () =>
    serve(
      express()
        .use(sessions)
        .get('/in/:name', (req, res) => res.send((req.session.name = req.params.name)))
        .use((req, res, next) => void [(res.locals.name = req.session.name), next()])
        .use(createCache().express())
        .get('/hello', (req, res) => res.set(PUBLIC).send(`Hello, ${nameOf(req, res)}`))
        .get('/about', (_req, res) => res.set(PUBLIC).send('About')),
    );

const inKoa = (holderOf) => () =>
  serve(
    new Koa()
      .use((ctx, next) => {
        holderOf(ctx).name = ctx.cookies.get('name');
        if (!ctx.path.startsWith('/in/')) return next();
        ctx.cookies.set('name', (ctx.body = ctx.path.slice(4)));
      })
      .use(createCache().koa())
      .use((ctx) => {
        ctx.set(PUBLIC);
        ctx.body = ctx.path === '/about' ? 'About' : `Hello, ${holderOf(ctx).name}`;
      })
      .callback(),
  );

const inFastify = (nameOf) => async () => {
  const { client } = await startFastify({}, async (app, cache) => {
    app.register(globalThis.requireOutsideSandbox('@fastify/cookie'));
    await app.register(cache.fastify());
    app.addHook(
      'onRequest',
      async (request, reply) => void (reply.locals = { ...request.cookies }),
    );
    app.get('/in/:name', ({ params }, reply) => reply.setCookie('name', params.name).send());
    app.get('/hello', (request, reply) =>
      reply.headers(PUBLIC).send(`Hello, ${nameOf(request, reply)}`),
    );
    app.get('/about', (_request, reply) => reply.headers(PUBLIC).send('About'));
  });
  return client;
};

const expressSession = session({ secret: 's', resave: false, saveUninitialized: false });

const SITES = {
  'express-session': inExpress(expressSession),
  'cookie-session': inExpress(cookieSession({ secret: 's' })),
  'res.locals': inExpress(expressSession, (_req, res) => res.locals.name),
  "Koa's ctx.state": inKoa((ctx) => ctx.state),
  "Koa's ctx.request": inKoa((ctx) => ctx.request),
  "Koa's ctx": inKoa((ctx) => ctx),
  '@fastify/cookie': inFastify((request) => request.cookies.name),
  'reply.locals': inFastify((_request, reply) => reply.locals.name),
};

test.each(Object.keys(SITES))(
  'with %s, only a page that does not ask who it is for is shared',
  async (name) => {
    const client = await SITES[name]();
    const found = [];
    for (const user of ['Ann', 'Bob']) {
      const { headers } = await client.raw(`/in/${user}`);
      const Cookie = headers['set-cookie'].map((line) => line.split(';')[0]).join('; ');
      for (const path of ['/hello', '/about']) {
        const res = await client.raw(path, { Cookie });
        found.push(`${outcome(res)} ${res.text}`);
      }
    }
    expect(found).toEqual(['cookie Hello, Ann', 'stored About', 'cookie Hello, Bob', 'hit About']);
  },
);
