const { randomBytes } = require('node:crypto');
const { once } = require('node:events');
const { Readable } = require('node:stream');
const zlib = require('node:zlib');
const compression = require('compression');
const { outcome, outcomes } = require('../support/http');
const { onEachStack } = require('../support/matrix');
const { next, record, signal } = require('../support/sync');

const PNG = Buffer.concat([Buffer.from('89504e470d0a1a0a', 'hex'), randomBytes(200_000)]);
const EURO = Buffer.from('€');

const BODIES = {
  'a piped image': [
    PNG,
    (res) => Readable.from([PNG.subarray(0, 99), PNG.subarray(99)]).pipe(res.type('png')),
  ],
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
  'a 204': [Buffer.alloc(0), (res) => res.sendStatus(204)],
  'a second end': [Buffer.from('once'), (res) => res.end('once').end()],
};

const DECODERS = { gzip: zlib.gunzipSync, br: zlib.brotliDecompressSync };
const decoded = ({ headers, body }) =>
  String(DECODERS[headers['content-encoding']]?.(body) ?? body);

onEachStack(({ start, site }) => {
  test.each(Object.keys(BODIES))('a hit has the same bytes for %s', async (name) => {
    const [bytes, write] = BODIES[name];
    const { client } = await site({ ttl: 60 }, (app) => app.get('/', (_req, res) => write(res)));
    const [miss, hit] = [await client.raw('/'), await client.raw('/')];
    expect([outcome(hit), hit.status]).toEqual(['hit', miss.status]);
    expect([miss.body.equals(bytes), hit.body.equals(bytes)]).toEqual([true, true]);
  });

  test('a streamed response is not held back, and is stored when it ends', async () => {
    const mayEnd = signal();
    const { client } = await site({ ttl: 60 }, (app) =>
      app.get('/', (_req, res) => res.write('first ', () => mayEnd.then(() => res.end('last')))),
    );
    const res = await client.open('/');
    expect(String(await once(res, 'data'))).toBe('first ');
    mayEnd.fire();
    await once(res, 'end');
    const hit = await client.raw('/');
    expect([outcome(hit), hit.text]).toEqual(['hit', 'first last']);
  });

  describe('half a response is not stored where the handler', () => {
    const fail = (res) => {
      res.write('half');
      throw new Error('boom');
    };
    test.each([
      ['ends as its client leaves', (res) => res.on('close', () => res.end()).write('half')],
      [
        'ends as its socket does',
        (res) => res.socket.once('end', () => res.end()) && res.write('h'),
      ],
      ['throws', fail],
      ['throws, and an error handler ends it', fail, (res) => res.end()],
      ['throws, and an error handler adds to it', fail, (res) => res.status(500).end('sorry')],
      ['falls short of its Content-Length', (res) => res.set('Content-Length', 8).end('half')],
      ['runs over its Content-Length', (res) => res.set('Content-Length', 2).end('half')],
      ['sets a 500 halfway', (res) => res.write('half', () => res.status(500).end())],
      ['destroys it', (res) => res.write('half', () => res.destroy().end())],
    ])('%s', async (_name, misbehave, onError = undefined) => {
      let runs = 0;
      const { client, cache } = await site({ ttl: 60 }, (app) => {
        app.get('/', (_req, res) => (++runs === 1 ? misbehave(res) : res.send('whole')));
        if (onError) app.use((_error, _req, res, _next) => onError(res));
      });
      const miss = next(cache, 'miss');
      await client.open('/').then(
        (res) => res.on('error', () => {}).destroy(),
        () => {},
      );
      expect((await miss).reason).toBe('incomplete');
      expect((await client.raw('/')).text).toBe('whole');
    });
  });

  test('server-sent events flow at once and are not stored', async () => {
    const { client, cache } = await site({ ttl: 60 }, (app) =>
      app.get('/', (_req, res) => res.type('text/event-stream').write('data: 1\n\n')),
    );
    const misses = record(cache, 'miss');
    const res = await client.open('/');
    expect(String(await once(res, 'data'))).toBe('data: 1\n\n');
    expect([outcome(res), misses[0].reason]).toEqual(['event-stream', 'event-stream']);
    res.destroy();
  });

  test('a download is given up as it passes maxBodyBytes, and still arrives whole', async () => {
    const mayEnd = signal();
    const chunk = randomBytes(600);
    const { client, cache } = await site({ ttl: 60, maxBodyBytes: 1000 }, (app) =>
      app.get('/', (_req, res) => {
        res.write(chunk);
        res.write(chunk, () => mayEnd.then(() => res.end(chunk)));
      }),
    );
    const miss = next(cache, 'miss');
    const download = client.raw('/');
    expect((await miss).reason).toBe('too-large');
    mayEnd.fire();
    expect((await download).body).toEqual(Buffer.concat([chunk, chunk, chunk]));
    expect(outcome(await client.raw('/'))).not.toBe('hit');
  });

  test.each(['send', 'end'])(
    'maxBodyBytes counts bytes, up to and including it: %s',
    async (how) => {
      const { client } = await site({ ttl: 60, maxBodyBytes: 6 }, (app) =>
        app.get('/:text', (req, res) => res[how](req.params.text)),
      );
      expect(await outcomes(client, encodeURI('/€€'))).toEqual(['stored', 'hit']);
      expect(await outcomes(client, encodeURI('/€€!'))).toEqual(['too-large', 'too-large']);
    },
  );

  test.each([
    ['announced', (res) => res.set('Trailer', 'Digest').write('page')],
    ['unannounced', (res) => res.write('page')],
  ])('a response with %s trailers is not stored', async (_name, begin) => {
    const { client, cache } = await site({ ttl: 60 }, (app) =>
      app.get('/', (_req, res) => {
        begin(res);
        res.addTrailers({ Digest: 'abc' });
        res.end();
      }),
    );
    const misses = record(cache, 'miss');
    await outcomes(client, '/');
    expect(misses.map(({ reason }) => reason)).toEqual(['trailers', 'trailers']);
  });

  test.each([
    ['before', 1],
    ['after', 3],
  ])('each client can decode its body, with compression %s the cache', async (at, renderings) => {
    const text = 'compressible '.repeat(400);
    let runs = 0;
    const { client } = await start({ ttl: 60 }, (app, cache) => {
      app.use(
        at === 'before' ? [compression(), cache.express()] : [cache.express(), compression()],
      );
      app.get('/', (_req, res) => {
        runs += 1;
        res.type('text').write(text.slice(0, 2000));
        res.end(text.slice(2000));
      });
    });
    for (const coding of ['gzip', undefined, 'br', 'gzip', undefined, 'br']) {
      const res = await client.raw('/', coding && { 'Accept-Encoding': coding });
      expect([res.headers['content-encoding'], decoded(res)]).toEqual([coding, text]);
      expect(res.headers.vary).toBe('Accept-Encoding');
    }
    expect(runs).toBe(renderings);
  });

  test.each([
    [
      'encodes the body',
      (res, end) => (chunk) => {
        res.set('Content-Encoding', 'gzip').removeHeader('Content-Length');
        end(zlib.gzipSync(chunk));
      },
    ],
    ['writes through res.write', (res, end) => (chunk) => res.write(chunk, () => end())],
    ['holds the response back', (_res, end) => (chunk) => setImmediate(end, chunk)],
  ])('a hit is right behind an upstream `end` that %s', async (_name, wrap) => {
    const { client } = await start({ ttl: 60 }, (app, cache) => {
      app.use((req, res, next) => {
        if (req.get('X-Wrap')) res.end = wrap(res, res.end.bind(res));
        next();
      });
      app.get('/', cache.express(), (_req, res) => res.end('page'));
    });
    await client.raw('/', { 'X-Wrap': '1' });
    for (const headers of [{ 'X-Wrap': '1' }, {}]) {
      const hit = await client.raw('/', headers);
      expect([outcome(hit), decoded(hit)]).toEqual(['hit', 'page']);
    }
  });
});
