// Never stale: generated histories are played against a real application and a simple model.
const express = require('express');
const fc = require('fast-check');
const { createCache } = require('tagstamp');
const checksum = require('../dist/stores/checksum');
const { outcome, serve } = require('./support/http');
const { onEachStore } = require('./support/matrix');
const { signal } = require('./support/sync');

const ITEMS = ['a', 'b', 'c'];

const item = fc.constantFrom(...ITEMS);
const position = fc.nat(9);
/** A page's path names the items that it shows. */
const page = fc.record({
  path: fc.constantFrom('/a', '/b', '/ab', '/bc'),
  language: fc.constantFrom('en', 'fr'),
});

const step = (weight, name, ...args) => ({
  weight,
  arbitrary: fc.tuple(fc.constant(name), ...args),
});
const history = fc.array(
  fc.oneof(
    step(12, 'read', page),
    step(4, 'beginRead', page),
    step(4, 'endRead', position),
    step(3, 'update', item),
    step(1, 'write', item),
    step(1, 'invalidate', item),
    step(1, 'invalidateOther', position),
    step(1, 'clear'),
    step(2, 'lose', position),
  ),
  { maxLength: 80, size: 'max' },
);

/** An application, its data, and the model: the oldest version of each item that may be served. */
class World {
  versions = { a: 0, b: 0, c: 0 };
  oldestAllowed = { ...this.versions };
  hits = 0;
  #reads = [];
  #onRender;

  constructor(client, { store, lose, saved }) {
    Object.assign(this, { client, lose, saved, cache: createCache({ store, ttl: '1h' }) });
    this.app = express().get('/:items', this.cache.express(), async (req, res) => {
      const [first, ...others] = req.params.items;
      const shown = [first, ...others].map((name) => [name, this.versions[name]]);
      this.cache.tag(res, first);
      await this.#onRender();
      this.cache.tag(res, others);
      if (others.length > 0) res.vary('Accept-Language');
      res.json(shown);
    });
  }

  async read(page) {
    const end = await this.#begin(page);
    await end();
  }

  async beginRead(page) {
    this.#reads.push(await this.#begin(page));
  }

  async endRead(position) {
    const [end] = this.#reads.splice(position % this.#reads.length, 1);
    await end?.();
  }

  update(name) {
    this.write(name);
    return this.invalidate(name);
  }

  write(name) {
    this.versions[name] += 1;
  }

  async invalidate(name) {
    await this.cache.invalidate(name);
    this.oldestAllowed[name] = this.versions[name];
  }

  /** Pushes the items' tags out of the log. */
  invalidateOther(position) {
    return this.cache.invalidate(`other:${position}`);
  }

  async clear() {
    await this.cache.clear();
    this.oldestAllowed = { ...this.versions };
  }

  /** Sends a request, and waits until it is answered or its handler has read the data. */
  async #begin({ path, language }) {
    const oldestAllowed = { ...this.oldestAllowed };
    const [hasRead, mayEnd] = [signal(), signal()];
    this.#onRender = () => {
      hasRead.fire();
      return mayEnd;
    };
    const response = this.client.raw(path, { Host: 'shop.example', 'Accept-Language': language });
    await Promise.race([response, hasRead]);

    return async () => {
      mayEnd.fire();
      const res = await response;
      await this.saved();
      if (outcome(res) === 'hit') this.hits += 1;
      for (const [name, version] of JSON.parse(res.text)) {
        if (version < oldestAllowed[name]) this.stale ??= `${path} shows ${name} at ${version}`;
      }
    };
  }

  async play(steps) {
    for (const [name, argument] of steps) await this[name](argument);
    while (this.#reads.length > 0) await this.endRead(0);
  }
}

onEachStore(({ makeStore, redis }) => {
  /** A small store that can lose what it holds. `tamper` gets each entry before it is saved. */
  async function lossyStore(tamper) {
    await redis?.admin.flushall();
    const limits = redis ? { maxTags: 3, prefix: 'lossy:' } : { maxTags: 3, maxBytes: 8000 };
    let inner = makeStore(limits);
    let saving;
    const store = {
      lookup: (key) => inner.lookup(key),
      save: (key, entry, ttl) =>
        (saving = tamper(entry, () => inner.lookup(key)).then((it) => inner.save(key, it, ttl))),
      isCurrent: (...args) => inner.isCurrent(...args),
      remove: (...args) => inner.remove(...args),
      invalidate: (...args) => inner.invalidate(...args),
      clear: () => inner.clear(),
      close: () => inner.close(),
    };
    async function lose(position) {
      // Memory evicts entries by itself, and loses its log only together with all of them.
      if (!redis) return void (inner = makeStore(limits));
      const entries = (await redis.admin.keys('lossy:entry:*')).sort();
      await redis.admin.del(entries[position] ?? 'lossy:tag-log');
    }
    return { store, lose, saved: () => saving };
  }

  async function search({ tamper = async (entry) => entry, endOnFailure = true } = {}) {
    let world;
    let hits = 0;
    const client = await serve((req, res) => world.app(req, res));
    const property = fc.asyncProperty(history, async (steps) => {
      world = new World(client, await lossyStore(tamper));
      await world.play(steps);
      await world.cache.close();
      hits += world.hits;
      if (world.stale) throw new Error(`Stale: ${world.stale}`);
    });
    await fc.assert(property, { seed: 1, numRuns: 150, endOnFailure });
    return hits;
  }

  const STALE = { cause: { message: expect.stringMatching(/^Stale: /) } };

  test('no history gives a stale response', async () => {
    // A cache that never hit would pass too.
    expect(await search({ endOnFailure: false })).toBeGreaterThan(200);
  }, 120_000);

  test('one does where the stamp is taken when the entry is stored', async () => {
    const tamper = async (entry, lookup) => ({ ...entry, checksum: (await lookup()).checksum });
    await expect(search({ tamper })).rejects.toMatchObject(STALE);
  });

  test('one does where the epoch is ignored', async () => {
    jest
      .spyOn(checksum, 'isValid')
      .mockImplementation(({ stamp }, _epoch, latest) => stamp >= latest);
    await expect(search()).rejects.toMatchObject(STALE);
  });
});
