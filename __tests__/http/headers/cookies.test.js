const { sendsCookie, setsCookie } = require('../../../lib/http/headers/cookies');
const { globs } = require('../../../lib/strategies/glob');
const { describeParser, isFlag } = require('../../support/parsers');

const isIgnored = globs(['_ga*', '*a*a*a*b']);

describeParser('Cookie and Set-Cookie', {
  pieces: ['_ga', 'a', '=', ';', ' '],
  parse: (text) =>
    sendsCookie({ cookie: text }, isIgnored) !== setsCookie({ 'set-cookie': text }, isIgnored),
  isGood: isFlag,
});
