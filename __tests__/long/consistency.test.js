// Never stale: generated histories are played against a real application and a simple model.
// The tests spy on internal modules, so the whole library comes from the source.
jest.mock('tagstamp', () => require('../../lib'));
jest.mock('tagstamp/redis', () => require('../../lib/redis'));

const fc = require('fast-check');
const wait = require('../../lib/engine/coalescing/wait');
const { Scope } = require('../../lib/engine/scope');
const checksum = require('../../lib/stores/checksum');
const { serve } = require('../support/http');
const { onEachStore } = require('../support/matrix');
const { World } = require('./consistency-world');

const item = fc.constantFrom('a', 'b', 'c');
const position = fc.nat(9);
/** A page's path names the items that it shows. Some pages get them from memos. */
const page = fc.record({
  path: fc.constantFrom(
    '/a',
    '/b',
    '/ab',
    '/bc',
    '/memos/a',
    '/memos/ab',
    '/memos/ab?2',
    '/memos/bc',
  ),
  language: fc.constantFrom('en', 'fr'),
});

const step = (weight, name, ...args) => ({
  weight,
  arbitrary: fc.tuple(fc.constant(name), ...args),
});
const history = fc.array(
  fc.oneof(
    step(14, 'read', page),
    step(4, 'beginRead', page),
    step(7, 'endRendering', position),
    step(3, 'update', item),
    step(3, 'updateSoftly', item),
    step(1, 'write', item),
    step(1, 'invalidate', item),
    step(1, 'invalidateOther', position),
    step(1, 'clear'),
    step(2, 'lose', position),
  ),
  { maxLength: 80, size: 'max' },
);

const activity = { calls: 0, waiters: 0 };

/** Keeps count of a function's calls that are under way. */
function counted(name, work) {
  return (...args) => {
    const result = work(...args);
    if (!(result instanceof Promise)) return result;
    activity[name] += 1;
    return result.finally(() => (activity[name] -= 1));
  };
}

beforeEach(() => {
  const waitForEntry = counted('waiters', wait.waitForEntry);
  jest.spyOn(wait, 'waitForEntry').mockImplementation(waitForEntry);
});

onEachStore(({ makeStore, redis }) => {
  /** A small store that can lose what it holds. `faults` replace its methods, and get it first. */
  async function lossyStore(faults) {
    await redis?.admin.flushall();
    const limits = redis ? { maxTags: 3, prefix: 'lossy:' } : { maxTags: 3, maxBytes: 8000 };
    let inner = makeStore(limits);
    const method = (name) =>
      counted('calls', (...args) => faults[name]?.(inner, ...args) ?? inner[name](...args));
    const store = new Proxy(
      {},
      { get: (_, name) => (typeof inner[name] === 'function' ? method(name) : inner[name]) },
    );
    async function lose(position) {
      // Memory evicts entries by itself, and loses its log only together with all of them.
      if (!redis) return void (inner = makeStore(limits));
      const entries = (await redis.admin.keys('lossy:entry:*')).sort();
      await redis.admin.del(entries[position] ?? 'lossy:tag-log');
    }
    return { store, lose, activity };
  }

  /** Returns how often each outcome came about. */
  async function search(faults = {}, { endOnFailure = true } = {}) {
    let world;
    const counts = {};
    const client = await serve((req, res) => world.app(req, res));
    const property = fc.asyncProperty(history, async (steps) => {
      world = new World(client, await lossyStore(faults));
      await world.play(steps);
      await world.cache.close();
      for (const kind in world.counts) counts[kind] = (counts[kind] ?? 0) + world.counts[kind];
      if (world.stale) throw new Error(`Stale: ${world.stale}`);
    });
    await fc.assert(property, { seed: 1, numRuns: 150, endOnFailure });
    return counts;
  }

  test('no history gives a stale response', async () => {
    const { hit, collapsed, stale, refreshed, computed } = await search(
      {},
      { endOnFailure: false },
    );
    // A cache that never shared anything would pass too.
    expect(hit).toBeGreaterThan(200);
    expect(Math.min(collapsed, stale, refreshed, computed)).toBeGreaterThan(30);
  }, 120_000);

  describe('one does where', () => {
    const STALE = { cause: { message: expect.stringMatching(/^Stale: /) } };

    test('the stamp is taken when the entry is stored', async () => {
      const save = async (store, key, entry, ttl) =>
        store.save(key, { ...entry, checksum: (await store.lookup(key)).checksum }, ttl);
      await expect(search({ save })).rejects.toMatchObject(STALE);
    });

    test('the epoch is ignored', async () => {
      jest
        .spyOn(checksum, 'isValid')
        .mockImplementation(({ stamp }, _epoch, latest) => stamp >= latest);
      await expect(search()).rejects.toMatchObject(STALE);
    });

    test('a request takes whatever it has waited for', async () => {
      await expect(search({ isCurrent: () => true })).rejects.toMatchObject(STALE);
    });

    test("a memo's hit passes no tags up", async () => {
      jest.spyOn(Scope.prototype, 'use').mockImplementation(() => {});
      await expect(search()).rejects.toMatchObject(STALE);
    });

    test('a stale window outlasts a hard invalidation', async () => {
      const invalidate = async (store, tags) => store.invalidate(tags, true);
      await expect(search({ invalidate })).rejects.toMatchObject(STALE);
    });
  });
});
