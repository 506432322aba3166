const { randomBytes } = require('node:crypto');
const zlib = require('node:zlib');
const { onEachAdapter } = require('../../support/adapters');
const { decoded, outcome } = require('../../support/http');

const TEXT = 'compressible '.repeat(400);
const HTML = { 'Content-Type': 'text/html' };
const taking = (codings, others) => ({ 'Accept-Encoding': codings, ...others });

onEachAdapter(({ site }) => {
  async function warm(headers, body = TEXT, compress = true) {
    const running = await site({ ttl: 60, compress }, () => ({
      headers: { ...HTML, ...headers },
      body,
    }));
    return { ...running, miss: await running.client.raw('/', taking('gzip')) };
  }

  test('each client gets the form that it prefers, from one rendering', async () => {
    const { client, miss, runs } = await warm();
    expect([miss.text, miss.headers.vary]).toEqual([TEXT, 'Accept-Encoding']);
    for (const [asked, expected] of [
      [taking('gzip, deflate, br'), 'br'],
      [taking('gzip'), 'gzip'],
      [taking('br;q=0.5, GZIP'), 'gzip'],
      [taking('*'), 'br'],
      [taking('gzip;q=0, deflate'), undefined],
      [taking('br', { 'Cache-Control': 'no-transform' }), undefined],
      [{}, undefined],
    ]) {
      const res = await client.raw('/', asked);
      expect([asked, outcome(res), res.headers['content-encoding']]).toEqual([
        asked,
        'hit',
        expected,
      ]);
      expect([decoded(res), res.headers.vary]).toEqual([TEXT, 'Accept-Encoding']);
      expect(Number(res.headers['content-length'])).toBe(res.body.length);
    }
    expect(runs()).toBe(1);
  });

  test('each form has its own ETag, and a client that has one gets a 304', async () => {
    const { client } = await warm({ ETag: '"1"' });
    const ask = async (codings, held) => {
      const { status, headers } = await client.raw(
        '/',
        taking(codings, held && { 'If-None-Match': held }),
      );
      return `${status} ${headers.etag}`;
    };
    expect([await ask('identity'), await ask('gzip'), await ask('br')]).toEqual([
      '200 "1"',
      '200 "1-gzip"',
      '200 "1-br"',
    ]);
    expect(await ask('gzip', '"1-gzip"')).toBe('304 "1-gzip"');
    expect(await ask('gzip', '"1"')).toBe('304 "1"');
    expect(await ask('identity', '"1-gzip"')).toBe('200 "1"');
  });

  test('a range is of the body as it is, and HEAD describes the form that GET would get', async () => {
    const { client } = await warm();
    const part = await client.raw('/', taking('gzip', { Range: 'bytes=0-7' }));
    expect([part.status, part.text]).toEqual([206, 'compress']);
    const { body } = await client.raw('/', taking('gzip'));
    const { headers } = await client.raw('/', taking('gzip'), { method: 'HEAD' });
    expect(headers).toMatchObject({
      'content-encoding': 'gzip',
      'content-length': String(body.length),
    });
  });

  test.each([
    ['no-transform', { 'Cache-Control': 'no-transform' }, TEXT],
    ['an image', { 'Content-Type': 'image/png' }, TEXT],
    ['a digest', { 'Content-Digest': 'sha-256=:YQ==:' }, TEXT],
    ['a short body', {}, 'short'],
    ['a body that would grow', {}, randomBytes(2000)],
    ['a body that is encoded', { 'Content-Encoding': 'gzip' }, zlib.gzipSync(TEXT, { level: 0 })],
    ['a policy without `compress`', {}, TEXT, false],
  ])('the bytes stay as they are for %s', async (_name, headers, body, compress = true) => {
    const { client } = await warm(headers, body, compress);
    const hit = await client.raw('/', taking('br, gzip'));
    expect([outcome(hit), hit.headers['content-encoding']]).toEqual([
      'hit',
      headers['Content-Encoding'],
    ]);
    expect(hit.body.equals(Buffer.from(body))).toBe(true);
  });
});
