// One entry for each set of roles, behind express-session.
const express = require('express');
const session = require('express-session');
const { createCache } = require('tagstamp');

/** `users` has `authenticate(req)`, `rolesOf(id)`, and `dashboard(roles)` for the page. */
exports.createApp = function createApp({ users, secret }) {
  const cache = createCache({
    strategies: {
      dashboard: {
        route: '/dashboard',
        ttl: '10m',
        partition: (req) => JSON.stringify(req.roles.toSorted()),
      },
    },
  });

  const app = express();
  app.use(session({ secret, resave: false, saveUninitialized: false }));
  app.use('/dashboard', async (req, res, next) => {
    if (!req.session.userId) return res.sendStatus(401);
    req.roles = await users.rolesOf(req.session.userId);
    next();
  });
  app.use(cache.express());

  app.get('/dashboard', async (req, res) => {
    res.set('Cache-Control', 'private').json(await users.dashboard(req.roles));
  });

  app.post('/log-in', express.json(), async (req, res, next) => {
    const userId = await users.authenticate(req);
    if (!userId) return res.sendStatus(401);
    req.session.regenerate((error) => {
      if (error) return next(error);
      req.session.userId = userId;
      res.sendStatus(204);
    });
  });
  return app;
};
