const { compileQuery } = require('../../lib/strategies/query');
const { describeParser, isText } = require('../support/parsers');

describeParser('a query', {
  pieces: ['&', '=', '[', ']', '%', '+', 'utm_', 'a'],
  parse: compileQuery('query', { ignore: ['utm_*'] }),
  isGood: isText,
});
