// Whoever asks for a refresh cannot know which headers the handler reads, so all variants go.
const { onEachStack } = require('../../support/matrix');
const { outcome } = require('../../support/http');
const { next, signal, until } = require('../../support/sync');

const OPTIONS = { ttl: 60, refresh: (req) => req.headers['x-refresh'] };
const [DARK, LIGHT] = [{ 'X-Theme': 'dark' }, { 'X-Theme': 'light' }];
const REFRESH = { 'X-Refresh': '1' };

const seen = (res) => `${outcome(res)} ${res.text}`;

onEachStack(({ site }) => {
  /** `page` holds the text and the status, and `before(req, res)` runs before they are sent. */
  async function themedSite(options, before = () => {}) {
    const page = { text: 'old', status: 200 };
    const { cache, client } = await site(options, (app) =>
      app.use(async (req, res) => {
        const { text, status } = page;
        await before(req, res);
        res.status(status).send(`${text} ${req.get('X-Theme')}`);
      }),
    );
    const store = (headers) => Promise.all([next(cache, 'store'), client.raw('/', headers)]);
    return { cache, client, page, store };
  }

  test('a refresh drops the variants that no Vary tells of', async () => {
    const { client, page, store } = await themedSite(OPTIONS);
    await store(DARK);
    page.text = 'new';
    await store({ ...LIGHT, ...REFRESH });
    expect(seen(await client.raw('/', DARK))).toBe('stored new dark');
    expect(seen(await client.raw('/', LIGHT))).toBe('hit new light');
  });

  test('it keeps the variants that Vary tells of', async () => {
    const { client, store } = await themedSite(OPTIONS, (_req, res) => res.vary('X-Theme'));
    await store(DARK);
    await store({ ...LIGHT, ...REFRESH });
    expect(seen(await client.raw('/', DARK))).toBe('hit old dark');
  });

  test('it drops them if the page is gone, and keeps them if the handler fails', async () => {
    const { client, page, store } = await themedSite(OPTIONS);
    await store(DARK);
    page.status = 500;
    await client.raw('/', REFRESH);
    expect(seen(await client.raw('/', DARK))).toBe('hit old dark');
    page.status = 404;
    await client.raw('/', REFRESH);
    await until(async () => (await client.raw('/', DARK)).status === 404, 5000);
  });

  test('a slow rendering brings back neither its own old page nor a replaced one', async () => {
    const [entered, released] = [signal(), signal()];
    const { client, page, store } = await themedSite(OPTIONS, (req) => {
      const theme = req.get('X-Theme');
      if (theme === 'wide') req.get('X-Width');
      return theme === 'light' && (entered.fire(), released);
    });
    await store(DARK);
    const slow = client.raw('/', LIGHT);
    await entered;
    await store({ 'X-Theme': 'wide' });
    page.text = 'new';
    await store({ ...DARK, ...REFRESH });
    released.fire();
    await slow;
    expect((await client.raw('/', DARK)).text).toBe('new dark');
    expect((await client.raw('/', LIGHT)).text).toBe('new light');
  });

  test('a mismatch that verify finds in one variant removes them all', async () => {
    const { cache, client, page, store } = await themedSite({ ttl: 60, verify: 1 });
    await store(DARK);
    await store(LIGHT);
    page.text = 'new';
    await Promise.all([next(cache, 'mismatch'), client.raw('/', DARK)]);
    expect(seen(await client.raw('/', LIGHT))).toBe('stored new light');
  });
});
