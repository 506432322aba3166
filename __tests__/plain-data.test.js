const fc = require('fast-check');
const { decode, encode } = require('../lib/plain-data');

const data = fc.anything({
  key: fc.oneof(fc.constantFrom('$', '__proto__', 'constructor', 'toJSON', '0'), fc.string()),
  values: [
    ...[fc.boolean(), fc.double(), fc.bigInt(), fc.date({ noInvalidDate: true })],
    fc.constantFrom(null, undefined, -0, '{"$":["undefined",0]}', '\ud800'),
    fc.string({ unit: 'binary' }),
    fc.uint8Array().map((bytes) => Buffer.from(bytes)),
  ],
  withMap: true,
  withSet: true,
  withNullPrototype: true,
});

/** Node's own view of a value, which shows types, prototypes and order. */
const shown = (value) =>
  require('node:util').inspect(value, { depth: null, maxArrayLength: null, maxStringLength: null });

test('plain data comes back as it was, through UTF-8', () => {
  const property = fc.property(data, (value) => {
    expect(shown(decode(Buffer.from(encode(value)).toString()))).toBe(shown(value));
  });
  fc.assert(property, { seed: 1, numRuns: 2000 });
});

test('an invalid date stays one', () => {
  expect(decode(encode(new Date(NaN))).getTime()).toBeNaN();
});

test('the texts of format 1 stay as they are', () => {
  expect(encode([{ at: new Date(5), n: 1n }, new Set([undefined]), { $: Buffer.from('a') }])).toBe(
    '[{"at":{"$":["Date",5]},"n":{"$":["bigint","1"]}},{"$":["Set",[{"$":["undefined",0]}]]},' +
      '{"$":["Object",[["$",{"$":["Buffer","YQ=="]}]]]}]',
  );
});
