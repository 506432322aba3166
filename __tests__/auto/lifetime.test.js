const { createCache } = require('tagstamp');
const { onEachAdapter } = require('../support/adapters');
const { tagstamp } = require('../support/cli');
const { outcomes } = require('../support/http');
const { closedAfterTest } = require('../support/matrix');
const { about, fetched, lasting, measuring, newService, newSite, YEAR } = require('./site');

const inSeconds = (seconds) => new Date(Date.now() + 1000 * seconds);

onEachAdapter(({ site }) => {
  test('a page lasts as long as what it has read', async () => {
    const { url } = await newService();
    const { cache, client } = await site({ ttl: 'auto' }, async (req, res) => {
      if (req.url === '/tagged') cache.tag(res, 'page');
      if (req.url === '/calling') await fetched(url(lasting(600)));
      return { body: 'page', headers: req.url === '/own' ? lasting(300) : {} };
    });
    const { lifeOf } = measuring(cache);
    const life = (path) => lifeOf(() => client.raw(path));
    expect(await life('/tagged')).toEqual(about(YEAR));
    expect(await life('/calling')).toEqual(about(600));
    expect(await life('/own')).toEqual(about(300));
    expect(await life('/_health')).toMatch(/read nothing that reports its changes/);
  });
});

test('a page that reads nothing lasts for fallbackTtl', async () => {
  const { app, client, lifeOf } = await newSite({ fallbackTtl: '2m' });
  app.get('/_health', (_req, res) => res.send('well'));
  expect(await lifeOf(() => client.raw('/_health'))).toEqual(about(120));
});

describe('cache.freshUntil()', () => {
  test.each(['auto', 5000])('ends an entry with the ttl %s, and changes no header', async (ttl) => {
    const { cache, client, life } = await newSite({ ttl, ambient: true });
    expect(await life(() => cache.freshUntil(inSeconds(600)))).toEqual(about(600));
    expect((await client.raw('/1')).headers).not.toHaveProperty('cache-control');
    expect(await life(() => cache.freshUntil(inSeconds(-1)))).toBe('expired');
  });

  test('needs ambient, and a date', async () => {
    const plain = closedAfterTest(createCache({ ttl: 60 }));
    expect(() => plain.freshUntil(new Date())).toThrow(/ambient/);
    const { cache, life } = await newSite();
    const render = () => expect(() => cache.freshUntil('soon')).toThrow(/Date/);
    expect(await life(render)).toBe('skip');
  });
});

describe('a memo', () => {
  test('passes its lifetime on to a page, on a hit too', async () => {
    const [{ cache, life }, { url }] = [await newSite(), await newService()];
    const read = jest.fn(() => fetched(url(lasting(600))));
    const stock = cache.memo('stock', read);
    const sale = cache.memo('sale', () => cache.freshUntil(inSeconds(300)), { tags: ['sale'] });
    for (let round = 0; round < 2; round++) {
      expect(await life(() => stock())).toEqual(about(600));
      expect(await life(() => sale())).toEqual(about(300));
    }
    expect(read).toHaveBeenCalledTimes(1);
  });

  test('that cannot be followed is not stored, nor is its page', async () => {
    const [{ cache, errors, life }, { url }] = [await newSite(), await newService()];
    const read = jest.fn(() => fetched(url({})));
    const stock = cache.memo('stock', read);
    await stock();
    expect(await life(() => stock())).toMatch(/has no lifetime/);
    expect(read).toHaveBeenCalledTimes(2);
    expect(errors[0].message).toMatch(/^A result of a memo was not stored/);
  });

  test.each([{ ttl: 200 }, { fallbackTtl: 200 }])('with %j bounds one call', async (options) => {
    const [{ cache, life }, { url }] = [await newSite(), await newService()];
    const stock = cache.memo('stock', () => fetched(url({})), options);
    expect(await life(() => stock())).toEqual(about(200));
  });

  test("with ttl: 'auto' shortens a page that has a fixed one", async () => {
    const [{ cache, life }, { url }] = [await newSite({ ttl: 5000 }), await newService()];
    const stock = cache.memo('stock', () => fetched(url(lasting(600))), { ttl: 'auto' });
    expect(await life(() => stock())).toEqual(about(600));
  });
});

test('a shell lasts as long as what it has read, whatever its fragments read', async () => {
  const { url } = await newService();
  const fragments = { name: { render: () => fetched(url({ 'cache-control': 'no-store' })) } };
  const { app, cache, client } = await newSite({ shell: true, fragments });
  const stored = new Promise((resolve) => cache.on('store', resolve));
  app.get('/', async (_req, res) => {
    await fetched(url(lasting(600)));
    res.send(`<p>${cache.fragment(res, 'name')}</p>`);
  });
  expect((await client.raw('/', { Cookie: 'id=1' })).text).toBe('<p>{}</p>');
  expect(await stored).toMatchObject({ ttl: about(600) });
  expect(await outcomes(client, '/')).toEqual(['hit', 'hit']);
});

test('tagstamp check says what kind of thing keeps a page out, and no host', async () => {
  const [{ client, page }, { url, host }] = [await newSite(), await newService()];
  page(() => fetched(url({})));
  const { out } = await tagstamp(['check', `http://127.0.0.1:${client.port}/1`]);
  expect(out).toMatch(/called a\s+service[^]*fallbackTtl/);
  expect(out).not.toContain(host);
});

test.each([
  [{ fallbackTtl: 'auto' }, /fallbackTtl/],
  [{ ignoreHosts: 'logs.example.com' }, /ignoreHosts/],
  [{ ignoreHosts: ['https://user:secret@logs.example.com'] }, /^ignoreHosts\[0\](?!.*secret)/],
])('%j is refused', (options, message) => {
  expect(() => createCache({ ttl: 'auto', ...options })).toThrow(message);
});
