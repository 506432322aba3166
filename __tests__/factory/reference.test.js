const { ObjectFactory } = require('tagstamp');
const { describeParser, isText } = require('../support/parsers');

const factory = new ObjectFactory({ a: { type: 'value', value: 'A' } });

describeParser('a reference', {
  pieces: ['@', '@a', 'a', '[', ']', '(', ')', 'required', ' '],
  parse: (text) => factory.resolveReferences(text),
  isGood: isText,
  codes: ['UNKNOWN_RESOURCE', 'UNKNOWN_PROCESSOR'],
});
