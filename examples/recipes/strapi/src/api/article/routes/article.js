const { createCoreRouter } = require('@strapi/strapi').factories;

module.exports = createCoreRouter('api::article.article', {
  config: {
    // Strapi writes a route's permission into its object, so routes must not share one.
    find: { middlewares: ['global::cache'] },
    findOne: { middlewares: ['global::cache'] },
  },
});
