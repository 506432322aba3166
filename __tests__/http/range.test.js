const { rangeOf } = require('../../lib/http/range');
const { describeParser, isText } = require('../support/parsers');

describeParser('Range', {
  pieces: ['0', '5', '99', '-', ',', ' '],
  parse: (text) => rangeOf({ range: `bytes=${text}` }, {}, 10) ?? 'whole',
  isGood: (it) => isText(it) || (0 <= it.start && it.start <= it.end && it.end < 10),
});
