// Pages for guests and for each user, with express-session, connect-flash and csrf-sync.
const flash = require('connect-flash');
const { csrfSync } = require('csrf-sync');
const express = require('express');
const session = require('express-session');
const { createCache } = require('tagstamp');

/** `users` has `authenticate(req)`, and `render(view, data)` returns a page. */
exports.createApp = function createApp({ users, notice, render, secret }) {
  const hasMessages = (req) => Object.keys(req.session.flash ?? {}).length > 0;
  const messagesFor = (req) => (hasMessages(req) ? req.flash() : {});

  function tokenFor(req, res) {
    res.set('Cache-Control', 'no-store');
    return req.csrfToken();
  }

  const cache = createCache({
    ttl: '10m',
    cookies: { only: ['connect.sid'] },
    partition: (req) => req.session.userId,
    bypass: hasMessages,
  });

  const csrf = csrfSync({ getTokenFromRequest: (req) => req.body?.token });
  const app = express();
  app.use(session({ secret, resave: false, saveUninitialized: false }));
  app.use(flash(), express.urlencoded(), csrf.csrfSynchronisedProtection);
  app.use(cache.express());

  app.get('/', async (req, res) => {
    cache.tag(res, 'notice');
    const text = await notice.read();
    res.send(render('home', { text, user: req.session.userId, messages: messagesFor(req) }));
  });

  app.get('/edit', (req, res) => res.send(render('edit', { token: tokenFor(req, res) })));

  app.post('/edit', async (req, res) => {
    if (!req.session.userId) return res.sendStatus(401);
    await notice.write(req.body.text);
    await cache.invalidate('notice');
    // Without a format, connect-flash calls util.isArray, for which Node 24 prints a warning.
    req.flash('info', '%s', 'Saved');
    res.redirect(303, '/');
  });

  app.get('/log-in', (req, res) => res.send(render('log-in', { token: tokenFor(req, res) })));

  app.post('/log-in', async (req, res, next) => {
    const userId = await users.authenticate(req);
    if (!userId) return res.sendStatus(401);
    req.session.regenerate((error) => {
      if (error) return next(error);
      req.session.userId = userId;
      res.redirect(303, '/');
    });
  });
  return app;
};
