const { mkdtempSync, readFileSync, rmSync, writeFileSync } = require('node:fs');
const { METHODS } = require('node:http');
const { tmpdir } = require('node:os');
const path = require('node:path');
const { buffer } = require('node:stream/consumers');
const { createCache } = require('tagstamp');
const { REASONS } = require('../../lib/http/reason');
const { failure, tagstamp } = require('../support/cli');
const { serve } = require('../support/http');
const { afterTest } = require('../support/jest/cleanup');

const page =
  (headers, status = 200) =>
  (_req, res) =>
    res.writeHead(status, headers).end('page');

async function check(listener, ...flags) {
  const { port } = await serve(listener);
  return tagstamp(['check', `http://127.0.0.1:${port}/`, ...flags]);
}

test('a page that is cached gives 0, and both responses in words', async () => {
  const { code, out } = await check(createCache({ ttl: 60 }).wrap(page()));
  expect(code).toBe(0);
  expect(out).toMatch(
    /^1\. 200.*being stored.*\n2\. 200.*fresh for another \d+ s.*It is cached\.\n$/s,
  );
});

test.each([
  ['no-ttl', {}, page(), [], 'Set ttl'],
  ['cookie', { ttl: 60 }, page(), ['-H', 'Cookie: a=1'], 'cookies.ignore'],
  [
    'cookie',
    { ttl: 60, cookies: { ignore: ['b'] } },
    page(),
    ['-H', 'Cookie: a=1', '-H', 'cookie: b=1'],
    'partition',
  ],
  ['status', { ttl: 60 }, page({}, 500), [], 'Mend the handler'],
  ['private', { ttl: 60 }, page({ 'Cache-Control': 'private' }), [], 'partition'],
  ['status', { ttl: 60 }, page({ Location: '/elsewhere' }, 302), [], 'statuses'],
  [
    'event-stream',
    { ttl: 60 },
    (_req, res) => res.writeHead(200, { 'Content-Type': 'text/event-stream' }).write(':'),
    [],
    undefined,
  ],
  ['method', { ttl: 60 }, page(), ['-d', 'a=1'], 'methods'],
  [
    'request-body',
    { ttl: 60, methods: ['POST'], maxRequestBytes: 2 },
    page(),
    ['-d', 'a=1'],
    'maxRequestBytes',
  ],
  ['stored', { ttl: 60, maxBodyBytes: 1 }, page(), [], 'maxBodyBytes'],
  ['unknown', { ttl: 60, statusHeader: false }, page(), [], 'statusHeader'],
])(
  '%s gives 1, and the option that would change it',
  async (outcome, options, listener, flags, option) => {
    const { code, out } = await check(createCache(options).wrap(listener), '--json', ...flags);
    const { isCached, responses, advice } = JSON.parse(out);
    expect([code, isCached, responses[1].outcome]).toEqual([1, false, outcome]);
    expect(advice?.match(option)?.[0]).toBe(option);
  },
);

test("another cache's member of the header is passed over", async () => {
  const { out } = await check(
    page({ 'Cache-Status': 'tagstamp; fwd=bypass; detail=bypass, "CDN"; hit' }),
  );
  expect(out).toMatch(/bypass applies.*It is not cached/s);
});

test.each([
  ['hangs up', (req) => req.socket.destroy(), '20s', 'socket hang up'],
  ['never answers', () => {}, '200ms', 'within 200 ms'],
])('a server that %s is one line', async (_name, listener, timeout, cause) => {
  expect(await check(listener, '--timeout', timeout)).toEqual(failure(1, cause));
});

describe('a body', () => {
  const [JSON_TYPE, FORM] = ['application/json', 'application/x-www-form-urlencoded'];

  /** Also gives the requests that have reached the handler. */
  async function checkSearch(flags, input) {
    const seen = [];
    const cache = createCache({ ttl: 60, methods: ['POST', 'QUERY'] });
    const { port } = await serve(
      cache.wrap(async (req, res) => {
        seen.push([req.method, req.headers['content-type'], await buffer(req)]);
        res.end('found');
      }),
    );
    return {
      seen,
      ...(await tagstamp(['check', `http://127.0.0.1:${port}/`, ...flags], { input })),
    };
  }

  test.each([
    [['-d', '{"q":"é"}'], JSON_TYPE, '{"q":"é"}'],
    [['--data', 'q=a@b'], FORM, 'q=a@b'],
    [['-d', '{q:1}'], FORM, '{q:1}'],
    [['-d', ''], FORM, ''],
    [['-d', '{}', '-H', 'Content-Type: text/plain'], 'text/plain', '{}'],
    [['-d', '@-'], JSON_TYPE, '[1]\n'],
  ])('%j goes by POST as %s', async (flags, type, text) => {
    const { code, out, seen } = await checkSearch(flags, '[1]\n');
    const body = Buffer.from(text);
    expect([code, seen]).toEqual([0, [['POST', type, body]]]);
    expect(out).toContain(`Sent a ${body.length}-byte body twice by POST, as ${type}.\n1. 200`);
  });

  test.each([
    ['JSON with a byte-order mark', Buffer.from('\ufeff{\r\n}\r\n'), JSON_TYPE],
    ['bytes that are no text', Buffer.from([0xff, 0, 13, 10, 0x80]), FORM],
  ])('from a file is sent as it is: %s', async (_name, bytes, type) => {
    const folder = mkdtempSync(path.join(tmpdir(), 'tagstamp-check-'));
    afterTest(() => rmSync(folder, { recursive: true }));
    const file = path.join(folder, 'my search');
    writeFileSync(file, bytes);
    const { code, seen } = await checkSearch(['-d', `@${file}`]);
    expect([code, seen]).toEqual([0, [['POST', type, bytes]]]);
  });

  test('may be left out', async () => {
    const { code, seen } = await checkSearch(['-X', 'POST']);
    expect([code, seen]).toEqual([0, [['POST', undefined, Buffer.alloc(0)]]]);
  });

  // The servers of older versions of Node refuse the method.
  if (METHODS.includes('QUERY')) {
    test('goes by QUERY with --method', async () => {
      const { code, seen } = await checkSearch(['--method', 'query', '-d', '{}']);
      expect([code, seen]).toEqual([0, [['QUERY', JSON_TYPE, Buffer.from('{}')]]]);
    });
  }
});

test('the manual has every reason too', () => {
  const manual = readFileSync(require.resolve('../../docs/cache-status.md'), 'utf8');
  expect(Object.keys(REASONS).filter((reason) => !manual.includes(`\`${reason}\``))).toEqual([]);
});
