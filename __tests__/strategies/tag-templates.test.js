const { compileTemplates } = require('../../lib/strategies/tag-templates');
const { describeParser, isTexts } = require('../support/parsers');

describeParser("a tag's template", {
  pieces: ['{', '}', 'id', ':', ' ', '$&'],
  parse: (text) => compileTemplates('tags', [text])({ id: '$&' }),
  isGood: isTexts,
  codes: ['UNKNOWN_PARAMETER'],
});
