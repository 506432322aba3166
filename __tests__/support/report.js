const { until } = require('./sync');

/** Requests a path, and resolves once its entry has been saved, if it has made one. */
function visitor(cache, client) {
  let unsaved = 0;
  cache.on('miss', ({ reason }) => (unsaved += Number(!reason)));
  cache.on('store', () => (unsaved -= 1));
  return async function visit(...args) {
    const res = await client.raw(...args);
    await until(() => unsaved <= 0);
    return res;
  };
}

/** The causes of all routes, each as `[cause, detail, count, unchanged]`. */
const causesOf = (cache) => cache.report().routes.flatMap((it) => it.causes.map(Object.values));

/** Each route's `[hits, misses, bypasses]`. */
const routesOf = (cache) =>
  Object.fromEntries(
    cache.report().routes.map((it) => [it.route, [it.hits, it.misses, it.bypasses]]),
  );

/** A source that only names its tags. The test gives and invalidates them. */
const sourceOf = (tagPrefix) => ({
  kind: tagPrefix,
  tagPrefix,
  state: 'following',
  version: '1',
  versionAt() {
    return this.version;
  },
  caughtUp() {},
  blindSpotSince() {},
  start() {},
  wake() {},
  async close() {},
});

module.exports = { causesOf, routesOf, sourceOf, visitor };
