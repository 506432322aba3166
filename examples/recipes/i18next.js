// One entry for each language that i18next detects, from the query, a cookie or Accept-Language.
const express = require('express');
const i18next = require('i18next');
const { handle, LanguageDetector } = require('i18next-http-middleware');
const { createCache } = require('tagstamp');

/** `resources` has the translations, by language. */
exports.createApp = async function createApp({ resources }) {
  const i18n = i18next.createInstance().use(LanguageDetector);
  await i18n.init({ resources, supportedLngs: Object.keys(resources), fallbackLng: 'en' });

  const cache = createCache({ ttl: '1h', cookies: { ignore: ['i18next'] } });

  const app = express();
  app.use(handle(i18n));
  app.use(cache.express());
  app.get('/', (req, res) => res.send(req.t('greeting')));
  return app;
};
