// For the tests that speak to a store directly.

/** `headers` are those of the request, among which `Vary` chooses. */
const keyOf = (primary, headers = {}) => ({
  primary,
  variant: (vary) => `${primary} ${vary.map((name) => `${name}=${headers[name]}`)}`,
});

/** Begins a rendering, as a miss does. Returns the function that ends it and stores its entry. */
async function begin(store, key) {
  const { checksum, now } = await store.lookup(key);
  return async ({ ttl = 600_000, ...fields } = {}) => {
    const entry = {
      status: 200,
      headers: [],
      body: Buffer.from('page'),
      vary: [],
      isPublic: false,
      tags: [],
      checksum,
      bornAt: now,
      expiresAt: now + ttl,
      keptUntil: now + ttl,
      staleWhileRevalidate: 0,
      staleIfError: 0,
      ...fields,
    };
    await store.save(key, entry, ttl);
    return entry;
  };
}

const put = async (store, key, fields) => (await begin(store, key))(fields);

/** The text of the entry that a store finds, if it finds one. */
const textAt = async (store, key) => (await store.lookup(key)).entry?.body.toString();

module.exports = { begin, keyOf, put, textAt };
