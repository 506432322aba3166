const { directivesOf, madePrivate } = require('../../../lib/http/headers/cache-control');
const { statedLifetime } = require('../../../lib/http/freshness');
const { describeParser } = require('../../support/parsers');

describeParser('Cache-Control', {
  pieces: ['max-age', 's-maxage', '=', '"', '\\', ',', ';', ' ', '60', 'public'],
  parse: (text) => [
    statedLifetime({}, directivesOf({ 'cache-control': text }), 0) ?? 0,
    madePrivate(text),
  ],
  isGood: ([lifetime, made]) => lifetime >= 0 && made.startsWith('private'),
});
