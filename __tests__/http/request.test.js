const { pathOf } = require('../../lib/http/request');
const { describeParser, isText } = require('../support/parsers');

describeParser("a request's target", {
  pieces: ['/', 'http', '://', '#', '?', 'a'],
  parse: pathOf,
  isGood: isText,
});
