// Reads what `verify` and `dryRun` have found, from the metrics.
const { setImmediate: tick } = require('node:timers/promises');
const { until } = require('./sync');

/** The counts that are not 0, such as `{ match: 2 }`, for all strategies together. */
function comparisons(cache) {
  const counts = {};
  const lines = cache.metrics().matchAll(/^tagstamp_comparisons_total.*result="(\w+)"} (\d+)$/gm);
  for (const [, result, count] of lines) {
    if (count > 0) counts[result] = (counts[result] ?? 0) + Number(count);
  }
  return counts;
}

/** Resolves with the counts once there have been so many comparisons in all. */
async function compared(cache, total) {
  await until(() => Object.values(comparisons(cache)).reduce((a, b) => a + b, 0) >= total);
  // A check's connection closes a turn later. Until then, its entry is not checked again.
  await tick();
  return comparisons(cache);
}

module.exports = { compared, comparisons };
