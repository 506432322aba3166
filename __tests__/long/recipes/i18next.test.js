const express = require('express');
const i18next = require('i18next');
const { handle, LanguageDetector } = require('i18next-http-middleware');
const { createCache } = require('tagstamp');
const { createApp } = require('../../../examples/recipes/i18next');
const { outcome, serve } = require('../../support/http');

const resources = {
  de: { translation: { greeting: 'Hallo' } },
  en: { translation: { greeting: 'Hello' } },
};
const GERMAN = { 'Accept-Language': 'de' };
const ENGLISH = { 'Accept-Language': 'en' };

/** Returns a function that requests the page. */
async function visitorOf(app) {
  const client = await serve(app);
  return async (headers, path = '/') => {
    const res = await client.get(path, headers);
    return [outcome(res), res.headers['content-language'], res.text];
  };
}

/** A site whose cache knows nothing about languages. `order` arranges the two middlewares. */
async function plainSite(order) {
  const i18n = i18next.createInstance().use(LanguageDetector);
  await i18n.init({ resources, supportedLngs: ['de', 'en'], fallbackLng: 'en' });
  const middlewares = { i18next: handle(i18n), cache: createCache({ ttl: '1h' }).express() };
  return express()
    .use(order.map((name) => middlewares[name]))
    .get('/', (req, res) => res.send(req.t('greeting')));
}

describe.each([
  ['the recipe', () => createApp({ resources })],
  ['default settings, with i18next before the cache', () => plainSite(['i18next', 'cache'])],
  ['default settings, with i18next after the cache', () => plainSite(['cache', 'i18next'])],
])('%s', (_name, site) => {
  test('German and English visitors each get their own page, from the cache', async () => {
    const visit = await visitorOf(await site());

    expect(await visit(GERMAN)).toEqual(['stored', 'de', 'Hallo']);
    expect(await visit(ENGLISH)).toEqual(['stored', 'en', 'Hello']);
    expect(await visit(GERMAN)).toEqual(['hit', 'de', 'Hallo']);
    expect(await visit(ENGLISH)).toEqual(['hit', 'en', 'Hello']);
  });

  test('a language in the query wins over the header', async () => {
    const visit = await visitorOf(await site());

    await visit(ENGLISH);
    expect(await visit(ENGLISH, '/?lng=de')).toEqual(['stored', 'de', 'Hallo']);
    expect(await visit(ENGLISH, '/?lng=de')).toEqual(['hit', 'de', 'Hallo']);
    expect(await visit(ENGLISH)).toEqual(['hit', 'en', 'Hello']);
  });

  test('a language in the cookie wins over the header, for that visitor alone', async () => {
    const visit = await visitorOf(await site());

    await visit(ENGLISH);
    expect((await visit({ ...ENGLISH, Cookie: 'i18next=de' })).slice(1)).toEqual(['de', 'Hallo']);
    expect(await visit(ENGLISH)).toEqual(['hit', 'en', 'Hello']);
  });
});

test('in the recipe, all who are given one language share its entry', async () => {
  const visit = await visitorOf(await createApp({ resources }));

  await visit(GERMAN);
  expect(await visit({ 'Accept-Language': 'de-AT,de;q=0.9' })).toEqual(['hit', 'de', 'Hallo']);
  expect(await visit({ ...ENGLISH, Cookie: 'i18next=de' })).toEqual(['hit', 'de', 'Hallo']);
});
