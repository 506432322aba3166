const pg = require('pg');
const { createCache } = require('tagstamp');
const { postgres } = require('tagstamp/postgres');

const db = postgres(pg, { connection: process.env.DATABASE_URL });
const cache = createCache({
  ttl: 'auto',
  sources: [db],
  // Each API token and each user has pages of its own. The public has no credentials, and shares its pages.
  partition({ state: { auth } }) {
    return auth?.credentials ? `${auth.strategy.name}:${auth.credentials.id}` : undefined;
  },
});

module.exports = { cache, db };
