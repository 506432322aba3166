const { randomBytes } = require('node:crypto');
const { once } = require('node:events');
const { Readable } = require('node:stream');
const { onEachAdapter } = require('../../support/adapters');
const { outcome, outcomes } = require('../../support/http');
const { next, record, signal } = require('../../support/sync');

const PNG = Buffer.concat([Buffer.from('89504e470d0a1a0a', 'hex'), randomBytes(200_000)]);
const EURO = Buffer.from('€');

const BODIES = {
  'a piped image': [PNG, (res) => Readable.from([PNG.subarray(0, 99), PNG.subarray(99)]).pipe(res)],
  'a character split over two writes': [
    EURO,
    (res) => {
      res.write(EURO.subarray(0, 1));
      res.end(EURO.subarray(1));
    },
  ],
  'text in other encodings': [
    Buffer.from([0xe9, 0xff, 0x00]),
    (res) => res.write('é', 'latin1', () => res.end('ff00', 'hex')),
  ],
  'part of a Uint8Array': [
    Buffer.from([2, 3]),
    (res) => res.end(new Uint8Array([1, 2, 3, 4]).subarray(1, 3)),
  ],
  'a buffer that is used again': [
    Buffer.from('aabb'),
    (res) => {
      const buffer = Buffer.from('aa');
      res.write(buffer, () => res.end(buffer.fill('b'), () => buffer.fill('c')));
    },
  ],
  'no body': [Buffer.alloc(0), (res) => res.end(() => {})],
  'a 204': [Buffer.alloc(0), (res) => res.writeHead(204).end()],
  'a second end': [Buffer.from('once'), (res) => res.end('once').end()],
};

onEachAdapter(({ site }) => {
  test.each(Object.keys(BODIES))('a hit has the same bytes for %s', async (name) => {
    const [bytes, write] = BODIES[name];
    const { client } = await site({ ttl: 60 }, (_req, res) => void write(res));
    const [miss, hit] = [await client.raw('/'), await client.raw('/')];
    expect([outcome(hit), hit.status]).toEqual(['hit', miss.status]);
    expect([miss.body.equals(bytes), hit.body.equals(bytes)]).toEqual([true, true]);
  });

  test('a streamed response is not held back, and is stored when it ends', async () => {
    const body = new Readable({ read() {} });
    body.push('first ');
    const { client } = await site({ ttl: 60 }, () => ({ body }));
    const res = await client.open('/');
    expect(String(await once(res, 'data'))).toBe('first ');
    body.push('last');
    body.push(null);
    await once(res, 'end');
    const hit = await client.raw('/');
    expect([outcome(hit), hit.text]).toEqual(['hit', 'first last']);
  });

  test.each([
    ['ends as its client leaves', (res) => res.on('close', () => res.end()).write('half')],
    [
      'falls short of its Content-Length',
      (res) => res.writeHead(200, { 'Content-Length': 8 }).end('half'),
    ],
    ['destroys it', (res) => res.write('half', () => void [res.destroy(), res.end()])],
  ])('half a response is not stored where the handler %s', async (_name, misbehave) => {
    const { client, cache } = await site({ ttl: 60 }, (_req, res, { run }) =>
      run === 1 ? void misbehave(res) : { body: 'whole' },
    );
    const miss = next(cache, 'miss');
    client.open('/').then(
      (res) => res.on('error', () => {}).destroy(),
      () => {},
    );
    expect((await miss).reason).toBe('incomplete');
    expect((await client.raw('/')).text).toBe('whole');
  });

  test('server-sent events flow at once and are not stored', async () => {
    const body = new Readable({ read() {} });
    body.push('data: 1\n\n');
    const headers = { 'Content-Type': 'text/event-stream' };
    const { client, cache } = await site({ ttl: 60 }, () => ({ headers, body }));
    const misses = record(cache, 'miss');
    const res = await client.open('/');
    expect(String(await once(res, 'data'))).toBe('data: 1\n\n');
    expect([outcome(res), misses[0].reason]).toEqual(['event-stream', 'event-stream']);
    res.destroy();
  });

  test('a download is given up as it passes maxBodyBytes, and still arrives whole', async () => {
    const mayEnd = signal();
    const chunk = randomBytes(600);
    async function* chunks() {
      yield* [chunk, chunk];
      await mayEnd;
      yield chunk;
    }
    const { client, cache } = await site({ ttl: 60, maxBodyBytes: 1000 }, () => ({
      body: Readable.from(chunks()),
    }));
    const miss = next(cache, 'miss');
    const download = client.raw('/');
    expect((await miss).reason).toBe('too-large');
    mayEnd.fire();
    expect((await download).body).toEqual(Buffer.concat([chunk, chunk, chunk]));
    expect(outcome(await client.raw('/'))).not.toBe('hit');
  });

  test('maxBodyBytes counts bytes, up to and including it', async () => {
    const { client, cache } = await site({ ttl: 60, maxBodyBytes: 6 }, (req) => ({
      body: decodeURI(req.url.slice(1)),
    }));
    expect(await outcomes(client, encodeURI('/€€'))).toEqual(['stored', 'hit']);
    const misses = record(cache, 'miss');
    await outcomes(client, encodeURI('/€€!'));
    expect(misses.map(({ reason }) => reason)).toEqual(['too-large', 'too-large']);
  });

  test.each([{ Trailer: 'Digest' }, {}])(
    'a response with %j and trailers is not stored',
    async (headers) => {
      const { client, cache } = await site({ ttl: 60 }, (_req, res) => {
        res.writeHead(200, headers).write('page');
        res.addTrailers({ Digest: 'abc' });
        res.end();
      });
      const misses = record(cache, 'miss');
      await outcomes(client, '/');
      expect(misses.map(({ reason }) => reason)).toEqual(['trailers', 'trailers']);
    },
  );
});
