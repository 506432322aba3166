// The shop's page in headless Chromium.
const { useChromium } = require('../support/chromium');
const { startShop } = require('../support/shop');

const newPage = useChromium();

async function openShop() {
  const origin = `http://127.0.0.1:${(await startShop()).port}`;
  const page = await newPage();
  const trouble = [];
  page.on('pageerror', (error) => trouble.push(error.message));
  page.on('request', (req) => req.url().startsWith(origin) || trouble.push(req.url()));

  /** Acts, and returns the cells of the log's top row once it has so many more. */
  async function logged(act, more = 1) {
    const rows = page.locator('#log tr');
    const count = await rows.count();
    await act();
    await rows.nth(count + more - 1).waitFor();
    return rows.first().locator('td').allTextContents();
  }
  const visit = async (name) => (await logged(() => page.getByRole('link', { name }).click()))[1];
  const type = (price) =>
    page
      .getByLabel('New price')
      .fill(price)
      .then(() => page.getByRole('button').click());
  const first = await logged(() => page.goto(origin));
  return {
    page,
    trouble,
    first,
    logged,
    visit,
    type,
    shown: () => page.locator('#products').innerText(),
  };
}

test('a page misses, then hits, with its time, and nothing comes from elsewhere', async () => {
  const { first, visit, trouble } = await openShop();
  expect(first).toEqual([
    'GET /products',
    'miss',
    expect.stringMatching(/^\d+ ms$/),
    'tagstamp; fwd=uri-miss; stored',
  ]);
  expect([await visit('Teapot'), await visit('Teapot'), await visit('All products')]).toEqual([
    'miss',
    'hit',
    'hit',
  ]);
  expect(trouble).toEqual([]);
});

test('a new price shows at once on each page that has it, and the others still hit', async () => {
  const { page, visit, type, logged, shown } = await openShop();
  for (const name of ["Bob's basket", "Ann's basket", 'Teapot']) await visit(name);
  expect(await shown()).toContain('€24.00');

  expect((await logged(() => type('19,50'), 2))[1]).toBe('invalidated');
  expect(await shown()).toContain('€19.50');
  expect(await page.locator('#log .write').innerText()).toContain('product:1, products');
  for (const name of ['All products', "Ann's basket"]) {
    expect([await visit(name), await shown()]).toEqual([
      'invalidated',
      expect.stringContaining('€19.50'),
    ]);
  }
  expect([await visit("Bob's basket"), await shown()]).toEqual([
    'hit',
    expect.not.stringContaining('Teapot'),
  ]);
});

test('what is typed stays text, in the form and in the address', async () => {
  const { page, visit, type, logged } = await openShop();
  await visit('Mug');
  await type('<b id="made">1</b>');
  expect(await page.getByRole('status').innerText()).toContain('<b id="made">1</b>');

  const [request, outcome] = await logged(() => page.evaluate('location.hash = "#/basket/<b>"'));
  expect([request, outcome]).toEqual([expect.stringMatching(/^GET \/basket as (<|%3C)b/), '401']);
  expect(await page.locator('b').count()).toBe(0);
});

test('two users get their own parts of one rendering, and their forms post', async () => {
  const origin = `http://127.0.0.1:${(await startShop()).port}`;
  async function signIn(name) {
    const page = await newPage();
    await page.goto(`${origin}/store`);
    const press = (label) =>
      Promise.all([page.waitForEvent('load'), page.getByRole('button', { name: label }).click()]);
    await press(`Sign in as ${name}`);
    const token = page.locator('[name=csrf]').last();
    return {
      page,
      press,
      token,
      shown: () => page.locator('h1, #basket, #rendering').allInnerTexts(),
    };
  }
  const [ann, bob] = [await signIn('Ann'), await signIn('Bob')];
  for (const label of ['Add Teapot', 'Add Mug']) await ann.press(label);
  await bob.press('Add Kettle');
  expect(await ann.shown()).toEqual(['Hello, Ann', '2', 'rendering 1']);
  expect(await bob.shown()).toEqual(['Hello, Bob', '1', 'rendering 1']);

  await bob.token.evaluate((input, value) => (input.value = value), await ann.token.inputValue());
  await bob.press('Add Kettle');
  expect(await bob.page.locator('body').innerText()).toContain('The form has expired');
});
