const { cache } = require('../cache');

module.exports = () => cache.koa();
