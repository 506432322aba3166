const { setTimeout: sleep } = require('node:timers/promises');
const { begin, keyOf, put, textAt } = require('../support/entries');
const { onEachStore } = require('../support/matrix');

const [A, B] = [keyOf('a'), keyOf('b')];

const clockOf = async (store) => (await store.lookup(A)).checksum.stamp;

onEachStore(({ makeStore }) => {
  test('an entry comes back whole, with every byte value', async () => {
    const store = makeStore();
    const entry = await put(store, A, {
      status: 203,
      statusMessage: 'Fine',
      headers: [['add', 'Link', ['</é>', '</b>']]],
      body: Buffer.from(Array.from({ length: 256 }, (_item, byte) => byte)),
      codings: { br: Buffer.from([0, 255]), gzip: Buffer.from([1]) },
      conditions: { 'if-none-match': '"1"' },
      form: 'json',
      etag: '"2"',
      isPublic: true,
      tags: ['🙂', 'a\0b'],
    });
    expect((await store.lookup(A)).entry).toEqual(entry);
    expect(await store.lookup(B)).toMatchObject({ entry: undefined, vary: [] });
  });

  test('entries in the process share one copy of an equal header', async () => {
    const store = makeStore();
    for (const key of [A, B]) await put(store, key, { headers: [['add', 'Link', ['</a>']]] });
    const [a, b] = [await store.lookup(A), await store.lookup(B)];
    expect(a.entry.headers[0]).toBe(b.entry.headers[0]);
  });

  test('an entry ends with its ttl', async () => {
    const store = makeStore();
    await put(store, A, { ttl: 20 });
    await put(store, B);
    await sleep(30);
    expect([await textAt(store, A), await textAt(store, B)]).toEqual([undefined, 'page']);
  });

  test('an invalidation ends the entries with one of its tags, and no later one', async () => {
    const store = makeStore();
    await put(store, A, { tags: ['x', 'y'] });
    await put(store, B, { tags: ['x'] });
    await store.invalidate(['y', 'z']);
    expect([await textAt(store, A), await textAt(store, B)]).toEqual([undefined, 'page']);
    await put(store, A, { tags: ['x', 'y'] });
    expect(await textAt(store, A)).toBe('page');
  });

  test('a stale entry is found for as long as it is kept', async () => {
    const store = makeStore();
    await put(store, A, { expiresAt: 1 });
    expect(await textAt(store, A)).toBe('page');
    await store.remove(A, []);
    expect(await textAt(store, A)).toBeUndefined();
  });

  test('a soft invalidation marks the older entries, each time that they are found', async () => {
    const store = makeStore();
    const isSoftened = async (key) => (await store.lookup(key)).softenedAt !== undefined;
    await put(store, A, { tags: ['x'] });
    await store.invalidate(['x'], true);
    await put(store, B, { tags: ['x'] });
    expect([await isSoftened(A), await isSoftened(A), await isSoftened(B)]).toEqual([
      true,
      true,
      false,
    ]);
  });

  test.each([[[false, true]], [[true, false]]])(
    'a hard invalidation stands beside a soft one, in the order %j',
    async (order) => {
      const store = makeStore();
      await put(store, A, { tags: ['x'] });
      for (const isSoft of order) await store.invalidate(['x'], isSoft);
      expect(await textAt(store, A)).toBeUndefined();
    },
  );

  test.each([false, true])(
    'a checksum is not current after an invalidation, soft: %p',
    async (isSoft) => {
      const store = makeStore();
      const { checksum } = await store.lookup(A);
      await store.invalidate(['x'], isSoft);
      expect(await store.isCurrent(checksum, ['y'])).toBe(true);
      expect(await store.isCurrent(checksum, ['y', 'x'])).toBe(false);
    },
  );

  test('clear() ends every entry, tagged or not, and no later one', async () => {
    const store = makeStore();
    await put(store, A);
    await put(store, B, { tags: ['x'] });
    await store.clear();
    expect([await textAt(store, A), await textAt(store, B)]).toEqual([undefined, undefined]);
    await put(store, A);
    expect(await textAt(store, A)).toBe('page');
  });

  test.each([
    ['an invalidation', (store) => store.invalidate(['x'])],
    ['clear()', (store) => store.clear()],
  ])('an entry that is saved after %s, but began before it, is not found', async (_name, act) => {
    const store = makeStore();
    const end = await begin(store, A);
    await act(store);
    await end({ tags: ['x'] });
    expect(await textAt(store, A)).toBeUndefined();
  });

  test('an entry from another log is not found, however late its stamp', async () => {
    const store = makeStore();
    const { epoch } = (await makeStore().lookup(A)).checksum;
    await put(store, A, { checksum: { epoch, stamp: Number.MAX_SAFE_INTEGER } });
    expect(await textAt(store, A)).toBeUndefined();
  });

  describe('past maxTags', () => {
    test('a tag that the log has dropped stays invalidated', async () => {
      const store = makeStore({ maxTags: 3 });
      const end = await begin(store, A);
      await put(store, B, { tags: ['x'] });
      for (const tag of 'xabcdef') await store.invalidate([tag]);
      await end({ tags: ['x'] });
      expect([await textAt(store, A), await textAt(store, B)]).toEqual([undefined, undefined]);
    });

    test('a soft invalidation that the log has dropped becomes a hard one', async () => {
      const store = makeStore({ maxTags: 1 });
      await put(store, A, { tags: ['x'] });
      for (const tag of 'xy') await store.invalidate([tag], true);
      expect(await textAt(store, A)).toBeUndefined();
    });

    test('one call invalidates all of its tags', async () => {
      const store = makeStore({ maxTags: 2 });
      const tags = [...'abcde'];
      for (const tag of tags) await put(store, keyOf(tag), { tags: [tag] });
      await store.invalidate(tags);
      for (const tag of tags) expect(await textAt(store, keyOf(tag))).toBeUndefined();
    });

    test('an entry that is newer than the dropped tags stays', async () => {
      const store = makeStore({ maxTags: 3 });
      await store.invalidate(['a', 'b', 'c']);
      await put(store, A, { tags: ['a'] });
      for (const tag of 'defdef') await store.invalidate([tag]);
      expect(await textAt(store, A)).toBe('page');
    });
  });

  test('the clock is seconds and a serial', async () => {
    const { checksum, now } = await makeStore().lookup(A);
    expect(checksum.stamp % 1000).toBe(0);
    expect(checksum.stamp).toBeLessThanOrEqual(now);
    expect(checksum.stamp).toBeGreaterThan(now - 60_000);
  });

  test('3,000 invalidations at once get 3,000 stamps', async () => {
    const store = makeStore();
    const before = await clockOf(store);
    await Promise.all(Array.from({ length: 3000 }, () => store.invalidate(['x'])));
    expect(await clockOf(store)).toBeGreaterThanOrEqual(before + 3000);
  });

  describe('variants', () => {
    const inLanguage = (language) => keyOf('a', { language });
    const putIn = (store, language, fields) =>
      put(store, inLanguage(language), {
        vary: ['language'],
        body: Buffer.from(language),
        ...fields,
      });

    test('are found by their own headers alone', async () => {
      const store = makeStore();
      await putIn(store, 'en');
      await putIn(store, 'fr');
      expect(await textAt(store, inLanguage('en'))).toBe('en');
      expect(await textAt(store, inLanguage('fr'))).toBe('fr');
      const other = await store.lookup(inLanguage('de'));
      expect(other).toMatchObject({ entry: undefined, vary: ['language'] });
    });

    test('do not end with a shorter-lived one', async () => {
      const store = makeStore();
      await putIn(store, 'en');
      await putIn(store, 'fr', { ttl: 20 });
      await sleep(30);
      expect(await textAt(store, inLanguage('en'))).toBe('en');
    });

    test('replace an entry that does not vary, and give way to one', async () => {
      const store = makeStore();
      await put(store, A);
      await putIn(store, 'en');
      expect(await textAt(store, inLanguage('fr'))).toBeUndefined();
      await put(store, A);
      expect(await textAt(store, inLanguage('en'))).toBe('page');
    });
  });
});
