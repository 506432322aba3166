const { readFileSync } = require('node:fs');
const { createCache } = require('tagstamp');
const { REASONS } = require('../../lib/http/reason');
const { failure, tagstamp } = require('../support/cli');
const { serve } = require('../support/http');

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

test('the manual has every reason too', () => {
  const manual = readFileSync(require.resolve('../../docs/cache-status.md'), 'utf8');
  expect(Object.keys(REASONS).filter((reason) => !manual.includes(`\`${reason}\``))).toEqual([]);
});
