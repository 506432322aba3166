// The report's page in headless Chromium.
const express = require('express');
const { createCache } = require('tagstamp');
const { useChromium } = require('../support/chromium');
const { serve } = require('../support/http');
const { closedAfterTest } = require('../support/matrix');
const { sourceOf } = require('../support/report');

const newPage = useChromium();

const MARKUP = '<img src=x onerror=alert(1)>&amp;"';
const [VIEWS, TITLE] = ['views', 'title'].map((it) => `pg:public.posts:id=1~${it}`);

/** Serves a site, lets `visit` request its pages, and opens its report. */
async function openReport(visit, { headers = {}, ...options } = {}) {
  const strategies = { [MARKUP]: { match: (req) => req.url === '/odd', tags: [`pg:${MARKUP}`] } };
  const cache = closedAfterTest(createCache({ ttl: '1h', strategies, sources: [sourceOf('pg')] }));
  const post = { title: 'Old' };
  const app = express()
    .get('/report', (_req, res) => res.set(headers).send(cache.reportPage()))
    .use(cache.express())
    .get('/posts/:id', (_req, res) => (cache.tag(res, [VIEWS, TITLE]), res.json(post)))
    .get(`/${'long'.repeat(40)}`, (_req, res) => res.cookie('id', '1').end())
    .use((_req, res) => res.end());
  const client = await serve(app);
  await visit({ cache, client, post });

  const page = await newPage(options);
  const [url, trouble] = [`http://127.0.0.1:${client.port}/report`, []];
  page.on('console', (message) => trouble.push(message.text()));
  page.on('request', (req) => req.url() === url || trouble.push(req.url()));
  await page.goto(url);
  return { page, trouble };
}

/** Of ten reads, four hit, three are needless, and one sets a cookie. */
async function traffic({ cache, client, post }) {
  for (let n = 0; n < 5; n++) await client.raw('/posts/1');
  for (let n = 0; n < 3; n++) await cache.invalidate(VIEWS).then(() => client.raw('/posts/1'));
  post.title = 'New';
  await cache.invalidate(TITLE).then(() => client.raw('/posts/1'));
  await client.raw(`/${'long'.repeat(40)}`);
  await client.raw('/posts/1', {}, { method: 'DELETE' });
}

/** The parts of the first bar, in percent of its width on the screen. */
const sharesIn = (page) =>
  page
    .locator('.bar')
    .first()
    .evaluate((bar) => {
      const widthOf = (it) => it.getBoundingClientRect().width;
      return [...bar.querySelectorAll('rect')].map((it) =>
        Math.round((100 * widthOf(it)) / widthOf(bar)),
      );
    });

test('it shows the routes, their causes and the remedies, and loads nothing', async () => {
  const { page, trouble } = await openReport(traffic);
  expect(await page.locator('.summary').innerText()).toMatch(
    /40% hits, of 10 requests\s+70% without the needless/,
  );
  expect(await sharesIn(page)).toEqual([40, 20, 30, 10]);
  expect(await page.locator('#routes article').first().innerText()).toMatch(
    /^\/posts\/:id\s+5 misses · 44% hits/,
  );
  const causes = await page.locator('#causes article').allInnerTexts();
  expect(causes[0]).toMatch(/^Invalidated by pg:public.posts\s+4 · 75% needless\s+On \/posts\/:id/);
  expect(causes[0]).toContain("ignore: ['posts.views']");
  expect(causes[2]).toMatch(/Not stored: set-cookie.*saveUninitialized/s);
  expect(trouble).toEqual([]);
});

test('names stay text', async () => {
  const { page, trouble } = await openReport(async ({ cache, client }) => {
    await client.raw('/odd');
    await cache.invalidate(`pg:${MARKUP}`);
    await client.raw('/odd');
  });
  const names = await page.locator('h3 code').allInnerTexts();
  expect(names).toEqual([`(strategy ${MARKUP})`, `pg:${MARKUP}`]);
  expect([await page.locator('img').count(), trouble]).toEqual([0, []]);
});

test('the bars show under a policy that allows no styles', async () => {
  const headers = { 'Content-Security-Policy': "default-src 'none'" };
  expect(await sharesIn((await openReport(traffic, { headers })).page)).toEqual([40, 20, 30, 10]);
});

test.each([
  ['light', 'rgb(245, 246, 248)'],
  ['dark', 'rgb(17, 20, 24)'],
])('it fits a phone, in %s', async (colorScheme, background) => {
  const { page } = await openReport(traffic, {
    colorScheme,
    viewport: { width: 320, height: 640 },
  });
  expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(320);
  expect(await page.evaluate('getComputedStyle(document.body).backgroundColor')).toBe(background);
});

test('before any request, it says so', async () => {
  const { page } = await openReport(() => {});
  expect(await page.locator('.summary').innerText()).toBe('No read has reached the cache yet.');
});
