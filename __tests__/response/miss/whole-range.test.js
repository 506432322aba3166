// A video element asks for `bytes=0-`, and its 206 holds the whole file.
const { Readable } = require('node:stream');
const { onEachAdapter } = require('../../support/adapters');
const { outcome, outcomes } = require('../../support/http');
const { lookups, signal, times } = require('../../support/sync');

const FILE = '0123456789';
const FROM_START = { Range: 'bytes=0-' };

const part = (range, headers, body = FILE) => ({
  status: 206,
  headers: { 'Content-Type': 'video/mp4', 'Content-Range': `bytes ${range}`, ...headers },
  body: Readable.from([Buffer.from(body)]),
});

onEachAdapter(({ site, makeStore }) => {
  test.each(['bytes=0-', 'bytes=0-9'])('it is stored as a 200, for %s', async (Range) => {
    const { client, runs } = await site({ ttl: 60 }, () => part('0-9/10'));
    for (const expected of ['stored', 'hit']) {
      const res = await client.raw('/', { Range });
      const found = [outcome(res), res.status, res.headers['content-range'], res.text];
      expect(found).toEqual([expected, 206, 'bytes 0-9/10', FILE]);
    }
    const whole = await client.raw('/');
    expect([whole.status, whole.headers['content-range'], whole.text]).toEqual([
      200,
      undefined,
      FILE,
    ]);
    expect([(await client.raw('/', { Range: 'bytes=8-' })).text, runs()]).toEqual(['89', 1]);
  });

  test.each([
    ['a part', FROM_START, () => part('0-4/10', {}, '01234')],
    ['of unknown length', FROM_START, () => part('0-9/*')],
    ['shorter than it says', FROM_START, () => part('0-19/20')],
    ['given for If-Range', { ...FROM_START, 'If-Range': '"1"' }, () => part('0-9/10')],
    ['encoded afterwards', FROM_START, () => part('0-9/10', { 'Content-Encoding': 'gzip' })],
    ['given unasked', {}, () => part('0-9/10')],
  ])('one that is %s is not stored', async (_name, headers, handler) => {
    const { client, runs } = await site({ ttl: 60 }, handler);
    await outcomes(client, '/', headers);
    expect(runs()).toBe(2);
  });

  test('the handler can confirm it', async () => {
    const headers = { ETag: '"1"', 'Cache-Control': 'max-age=0' };
    const { client } = await site({}, (req) =>
      req.headers['if-none-match'] ? { status: 304, headers } : part('0-9/10', headers),
    );
    await client.raw('/', FROM_START);
    for (let round = 0; round < 2; round++) {
      const res = await client.raw('/', FROM_START);
      expect([res.status, res.text]).toEqual([206, FILE]);
      expect(res.headers['cache-status']).toContain('fwd-status=304; stored');
    }
  });

  test('simultaneous requests share one rendering', async () => {
    const [store, mayEnd] = [makeStore(), signal()];
    const { client, runs } = await site({ ttl: 60, store }, () =>
      mayEnd.then(() => part('0-9/10')),
    );
    lookups(store, 3).then(mayEnd.fire);
    const responses = await Promise.all(times(3, () => client.raw('/', FROM_START)));
    expect([responses.map(({ status }) => status), runs()]).toEqual([[206, 206, 206], 1]);
  });
});
