const { parseDuration } = require('../../lib/config/duration');
const { describeParser } = require('../support/parsers');

describeParser('a duration', {
  pieces: ['1', '.', '-', 'e', ' ', 'ms', 's', 'm', 'hours', '9999999'],
  parse: (text) => parseDuration('ttl', text),
  isGood: (ms) => Number.isSafeInteger(ms) && ms >= 0,
  codes: ['INVALID_OPTION'],
});
