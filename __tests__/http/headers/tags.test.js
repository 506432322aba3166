const { tagsIn } = require('../../../lib/http/headers/tags');
const { describeParser, isTexts } = require('../../support/parsers');

describeParser('the tag headers', {
  pieces: ['"', '\\', ',', ';', ' ', '(', 'a', '='],
  parse: (text) => tagsIn({ 'cache-groups': text, 'surrogate-key': text, 'cache-tag': text }),
  isGood: isTexts,
});
