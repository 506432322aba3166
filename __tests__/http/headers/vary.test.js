const { namesIn } = require('../../../lib/http/fields');
const { selector, varyOf } = require('../../../lib/http/headers/vary');
const { describeParser, isText, isTexts } = require('../../support/parsers');

describeParser('Vary', {
  pieces: [',', ' ', '*', 'Accept-Encoding', 'a'],
  parse: (text) => [...namesIn(text), ...varyOf({}, { vary: text }, { vary: text })],
  isGood: isTexts,
});

describeParser('Accept-Language', {
  pieces: [',', ';', ' ', 'q=0.5', '"', 'EN'],
  parse: (text) => selector({ 'accept-language': text }, 'accept-language'),
  isGood: isText,
});
