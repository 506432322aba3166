// An admin's page and a member's share a URL and a middleware, in the Express that EXPRESS names.
const express = require(process.env.EXPRESS);
const { createCache } = require('tagstamp');

const { LAYOUT, WARM_UP } = process.env;

// After so many layers, V8 has optimised their constructor.
for (let count = 0; count < WARM_UP; count++) express.Router().use(Math.random);

const cached = createCache({ ttl: 60 })
  .on('error', () => {})
  .express();
const shared = express.Router().use(cached);

const forRole = (role, cache) =>
  express.Router().use(
    (req, _res, next) => next(req.socket.role === role ? undefined : 'router'),
    cache,
    (_req, res) => res.send(role),
  );
const both = (cache) => [forRole('admin', cache), forRole('member', cache)];

const LAYOUTS = {
  'two routers': () => both(cached),
  'one router in two others': () => both(shared),
  'the same in a sub-app': () => express().use(both(shared)),
};

let role;
const server = express()
  .get('/as/:role', (req, res) => res.send((role = req.params.role)))
  .use((req, _res, next) => void [(req.socket.role = role), next()])
  .use('/site', LAYOUTS[LAYOUT]())
  .listen(0, '127.0.0.1', () => console.log(`port ${server.address().port}.`));
process.stdin.resume().on('end', () => process.exit());
