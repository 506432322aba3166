// The recipe's site behind a cache that has no options.
const { createRequire } = require('node:module');
const express = require('express');
const { createCache } = require('tagstamp');

const dir = process.argv[2];
const site = createRequire(`${dir}/`)('next')({ dev: false, dir });

site.prepare().then(() => {
  const handle = site.getRequestHandler();
  const server = express()
    .use(createCache().express())
    .use((req, res) => handle(req, res))
    .listen(0, '127.0.0.1', () => console.log(`port ${server.address().port}.`));
});
