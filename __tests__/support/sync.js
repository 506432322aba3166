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

module.exports = { next, record, signal };
