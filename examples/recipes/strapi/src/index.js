const { cache, db } = require('./cache');

module.exports = {
  // Strapi has made its tables by then.
  bootstrap: () => db.install(),
  destroy: () => cache.close(),
};
