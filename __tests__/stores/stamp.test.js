const fc = require('fast-check');
const { nextStamp } = require('tagstamp');
const { describeParser } = require('../support/parsers');

test.each([
  [undefined, 1429789217, '1429789217.000'],
  [null, 1429789217.9, '1429789217.000'],
  ['1429789217', 1429789217, '1429789217.000'],
  ['1429789217.017', 1429789217, '1429789217.018'],
  ['1429789217.017', 1429789300, '1429789300.000'],
  ['1429789217.999', 1429789217, '1429789218.000'],
  ['1429789217.017', 1429789100, '1429789217.018'],
])('after %p, at %p, comes %p', (previous, now, expected) => {
  expect(nextStamp(previous, now)).toBe(expected);
});

test('the time is the present unless it is given', () => {
  jest.spyOn(Date, 'now').mockReturnValue(1429789217_999);
  expect(nextStamp()).toBe('1429789217.000');
});

test('each stamp is later than the one before, whatever the clock does', () => {
  const times = fc.array(fc.integer({ min: 1429789215, max: 1429789219 }));
  const property = fc.property(times, (seconds) => {
    let previous = '1429789217.995';
    for (const now of seconds) {
      const stamp = nextStamp(previous, now);
      expect(stamp).toMatch(/^\d{10}\.\d{3}$/);
      expect(Number(stamp)).toBeGreaterThan(Number(previous));
      previous = stamp;
    }
  });
  fc.assert(property, { seed: 1 });
});

test.each([
  ['soon', 1, /previous is 'soon'/],
  ['1.5', 1, /previous is '1.5'/],
  [undefined, NaN, /nowSeconds is NaN/],
  [undefined, 1429789217000, /seconds since 1970/],
])('%p at %p is refused', (previous, now, message) => {
  expect(() => nextStamp(previous, now)).toThrow(message);
});

describeParser('a stamp', {
  pieces: ['1429789217', '.', '999', '0', '-'],
  parse: (text) => nextStamp(text, 0),
  isGood: (stamp) => /^\d+\.\d{3}$/.test(stamp),
  codes: ['INVALID_ARGUMENT'],
});
