const { setImmediate } = require('node:timers');
const { setTimeout: sleep } = require('node:timers/promises');

/** A promise that the test resolves, to put events in order. */
function signal() {
  let fire;
  const promise = new Promise((resolve) => (fire = resolve));
  return Object.assign(promise, { fire });
}

/** The next event of that name. */
const next = (cache, name) => new Promise((resolve) => cache.on(name, resolve));

/** All the events of that name from now on, in a list that grows. */
function record(cache, name) {
  const events = [];
  cache.on(name, (event) => events.push(event));
  return events;
}

/** A function whose promise resolves once it has been called so many times. */
function barrier(count) {
  const full = signal();
  return () => {
    if (--count === 0) full.fire();
    return full;
  };
}

/** Resolves when a store has answered so many more lookups, and the cache has acted on them. */
function lookups(store, count) {
  const arrive = barrier(count + 1);
  const lookup = store.lookup.bind(store);
  store.lookup = (key) => {
    const result = lookup(key);
    Promise.resolve(result).then(() => setImmediate(arrive));
    return result;
  };
  return arrive();
}

/** Resolves with the first truthy result, for a state that no event announces. */
async function until(test, limit = 60_000) {
  for (const start = performance.now(); performance.now() - start < limit; await sleep(10)) {
    const result = await test();
    if (result) return result;
  }
  throw new Error(`This never came true: ${test}`);
}

const times = (count, make) => Array.from({ length: count }, (_item, index) => make(index));

module.exports = { barrier, lookups, next, record, signal, times, until };
