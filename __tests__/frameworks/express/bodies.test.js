const zlib = require('node:zlib');
const compression = require('compression');
const { decoded, outcome } = require('../../support/http');
const { onEachStack } = require('../../support/matrix');
const { next } = require('../../support/sync');

onEachStack(({ start, site }) => {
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
