// `npm run test:next`: builds examples/recipes/next for production, and serves it behind the cache.
const { execFile } = require('node:child_process');
const path = require('node:path');
const { promisify } = require('node:util');
const { clientOf, outcome, outcomes } = require('../support/http');
const { afterTest } = require('../support/jest/cleanup');
const { launch } = require('../support/processes');

const SITE = path.join(__dirname, '../../examples/recipes/next');
const env = { NODE_ENV: 'production', NEXT_TELEMETRY_DISABLED: '1', PORT: '0' };
const MEMBER = { Cookie: 'session=member' };
const RSC = { RSC: '1' };

beforeAll(async () => {
  const options = { cwd: SITE, env: { ...process.env, ...env } };
  await promisify(execFile)(
    process.execPath,
    ['node_modules/next/dist/bin/next', 'build'],
    options,
  );
}, 300_000);

async function start(...args) {
  const { output, stop } = await launch(process.execPath, args, { env, ready: /port \d+\./ });
  afterTest(stop);
  return clientOf(Number(/port (\d+)/.exec(output)[1]));
}

const startRecipe = () => start(path.join(SITE, 'server.js'));
const startPlain = () => start(require.resolve('./plain-server'), SITE);

describe.each([
  ['createCache() without options', startPlain],
  ['the recipe', startRecipe],
])('%s', (_name, startSite) => {
  test('a stranger is redirected from the prerendered page that a member has just seen', async () => {
    const client = await startSite();

    for (const [url, headers] of [['/members'], ['/members?_rsc', RSC]]) {
      const page = await client.raw(url, { ...headers, ...MEMBER });
      expect(page.text).toContain('For members only');
      expect(page.headers['cache-control']).toBe('s-maxage=31536000');
      expect((await client.raw(url, headers)).status).toBe(307);
      expect((await client.raw(url, { ...headers, Cookie: 'session=other' })).status).toBe(307);
      expect((await client.raw(url, { ...headers, ...MEMBER })).status).toBe(200);
    }
  });

  test('and from one that proxy.js has let through because of a header', async () => {
    const client = await startSite();

    expect(await outcomes(client, '/members', { 'X-Role': 'staff' })).toEqual(['stored', 'hit']);
    expect((await client.raw('/members')).status).toBe(307);
  });

  test('a public page hits, and HTML and RSC requests each get their own form of it', async () => {
    const client = await startSite();
    async function seen(headers) {
      const res = await client.get('/?_rsc', headers);
      return [outcome(res), res.type];
    }

    expect(await outcomes(client, '/')).toEqual(['stored', 'hit']);
    for (const expected of ['stored', 'hit']) {
      expect(await seen(RSC)).toEqual([expected, 'text/x-component']);
      expect(await seen()).toEqual([expected, 'text/html']);
    }
  });
});

describe('the recipe', () => {
  const setPrice = (client, id, price) =>
    client.request('put', `/api/products/${id}`).send({ price }).expect(204);

  async function priceAt(client, url, headers) {
    const res = await client.raw(url, headers);
    return [outcome(res), Number(/Price: (\d+)/.exec(res.text)?.[1])];
  }

  test('guests share a page, whatever their browser and their analytics cookies', async () => {
    const client = await startRecipe();

    await client.get('/', { 'User-Agent': 'Firefox', Cookie: '_ga=1' });
    expect(outcome(await client.get('/', { 'User-Agent': 'Safari', Cookie: '_ga=2' }))).toBe('hit');
  });

  test('a route handler invalidates both forms of a dynamic page, and no other page', async () => {
    const client = await startRecipe();
    const prices = async () => [
      ...(await priceAt(client, '/products/1')),
      ...(await priceAt(client, '/products/1?_rsc', RSC)),
      ...(await priceAt(client, '/products/2')),
    ];

    await setPrice(client, 1, 24);
    await setPrice(client, 2, 50);
    await prices();
    expect(await prices()).toEqual(['hit', 24, 'hit', 24, 'hit', 50]);
    await setPrice(client, 1, 19);
    expect(await prices()).toEqual(['stored', 19, 'stored', 19, 'hit', 50]);
  });

  test('a server action invalidates a page', async () => {
    const client = await startRecipe();

    await setPrice(client, 1, 24);
    const [action] = /\$ACTION_ID_\w+/.exec((await client.raw('/products/1')).text);
    expect(await priceAt(client, '/products/1')).toEqual(['hit', 24]);
    // To another page, since a POST invalidates its own path anyway.
    const form = { [action]: '', id: '1', price: '19' };
    await client.request('post', '/products/2').field(form).expect(200);
    expect(await priceAt(client, '/products/1')).toEqual(['stored', 19]);
  });

  test('a 200 in which a server component has thrown is not stored', async () => {
    const client = await startRecipe();

    for (const [url, headers] of [
      ['/products/9', { 'Accept-Encoding': 'gzip' }],
      ['/products/9?_rsc', RSC],
    ]) {
      expect((await client.raw(url, headers)).status).toBe(200);
      expect(outcome(await client.raw(url, headers))).not.toBe('hit');
    }
  });
});
