const { etagOfCoding } = require('../../lib/http/codings');
const { describeParser } = require('../support/parsers');

describeParser('ETag', {
  pieces: ['W/', '"', 'a'],
  parse: (text) => etagOfCoding(text, 'br'),
  isGood: (it) => /-br"?$/.test(it),
});
