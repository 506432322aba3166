const { initialAge, statedLifetime } = require('../../lib/http/freshness');
const { describeParser } = require('../support/parsers');

const DATE = ['Sun', ', ', '06 Nov 1994', ' 08:49:37', ' GMT', '-', '0', '(', ' '];
const isTime = (value) => typeof value === 'number' && !Number.isNaN(value);

describeParser('Expires, Date and Age', {
  pieces: DATE,
  parse: (text) => [
    statedLifetime({ expires: text, date: text }, new Map(), 0),
    initialAge({ date: text, age: text }, 0),
  ],
  isGood: (times) => times.every(isTime),
});
