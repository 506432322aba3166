const { until } = require('../sync');

/** The values of a metric, such as `cdn_up`, one for each series. */
const valuesOf = (cache, name) =>
  Array.from(
    cache.metrics().matchAll(new RegExp(`^tagstamp_${name}\\S*?(?:{.*})? (\\d+)$`, 'gm')),
    (it) => Number(it[1]),
  );

/** Resolves when pages may go to the CDNs. */
const untilUp = (cache) => until(() => valuesOf(cache, 'cdn_up').every(Boolean));

/** Resolves when the purge of everything with which a cache begins has been repeated too. */
async function untilQuiet(...caches) {
  for (const cache of caches) await untilUp(cache);
  await until(() => caches.every((it) => !valuesOf(it, 'cdn_backlog').some(Boolean)));
}

/** The `cdn` parameter of `Cache-Status`. */
const refusalOf = ({ headers }) => /; cdn=([\w-]+)/.exec(headers['cache-status'])?.[1];

module.exports = { refusalOf, untilQuiet, untilUp, valuesOf };
