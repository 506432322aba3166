const { afterTest } = require('../../../support/jest/cleanup');
const { BLOG, newSite } = require('../../../support/postgres/site');
const { barrier, times } = require('../../../support/sync');
const { pg } = require('./orms');

const schema = `${BLOG} INSERT INTO posts SELECT n, 1, 'post ' || n FROM generate_series(3, 20) n;`;

/** A site on an ORM. Its first 20 requests reach the ORM in one tick, as after one reply of Redis. */
exports.siteWith = async function siteWith(server, open, options) {
  const site = await newSite(server, { schema, driver: pg, ...options });
  const orm = await open(site.database.url, site.db);
  afterTest(orm.close);
  const together = barrier(20);
  const page = site.page((req) => together().then(() => orm.read(Number(req.query.id))));
  const get = (id) => page(`?id=${id}`);
  return { ...site, orm, get, first: await Promise.all(times(20, (index) => get(index + 1))) };
};
