const { decoded } = require('./http');

/** Asks for a page in each coding, cold and warm. Each answer is that text, encoded once. */
async function expectEachCoding(client, text) {
  for (const coding of ['gzip', 'br', 'identity', 'gzip', 'br', 'identity']) {
    const res = await client.raw('/', { 'Accept-Encoding': coding });
    const seen = [res.headers['content-encoding'] ?? 'identity', decoded(res), res.headers.vary];
    expect(seen).toEqual([coding, text, 'Accept-Encoding']);
  }
}

module.exports = { expectEachCoding };
