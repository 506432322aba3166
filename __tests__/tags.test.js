const { canonicalTags } = require('../lib/tags');
const { describeParser, isTexts } = require('./support/parsers');

describeParser('a path tag', {
  pieces: ['/', '%', '%2F', '%E2', '?', 'A'],
  parse: (text) => canonicalTags([`path:${text}`]),
  isGood: isTexts,
});
