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

module.exports = { barrier, lookups, next, record, signal };
