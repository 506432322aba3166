const { ObjectFactory } = require('tagstamp');
const { thrownBy } = require('../support/errors');

describe('the factory', () => {
  const chain = (length) =>
    Object.fromEntries(
      Array.from({ length }, (_item, at) => [
        at,
        { type: 'value', value: at ? `@${at - 1}` : 'end' },
      ]),
    );
  const nested = (depth) => (depth === 0 ? '@@end' : [nested(depth - 1)]);

  test('follows 500 references, and goes 500 lists deep', () => {
    expect(new ObjectFactory(chain(500)).get('499')).toBe('end');
    expect(new ObjectFactory().resolveReferences(nested(500)).flat(Infinity)).toEqual(['@end']);
  });

  test.each([
    ['references', () => new ObjectFactory(chain(100_000)).get('99999')],
    ['lists', () => new ObjectFactory().resolveReferences(nested(501))],
    [
      'a processor that never ends',
      () => {
        const next = (_value, count) => `@0[next(${Number(count) + 1})]`;
        new ObjectFactory(chain(1), { processors: { next } }).resolveReferences('@0[next(0)]');
      },
    ],
  ])('names the limit for %s', (_name, resolve) => {
    expect(thrownBy(resolve)).toMatchObject({
      code: 'TAGSTAMP_TOO_DEEP',
      message: expect.stringContaining('500 deep'),
    });
  });
});
