const { ObjectFactory } = require('tagstamp');
const { thrownBy } = require('../support/errors');

const value = (value, fields) => ({ type: 'value', value, ...fields });

class Pair {
  constructor(first, second) {
    Object.assign(this, { first, second });
  }
}

describe('get', () => {
  test('builds a value, an instance and the result of a function', () => {
    const factory = new ObjectFactory(
      {
        two: value(2),
        sum: { type: 'func', func: (a, b) => a + b, arguments: ['@two', 3] },
        pair: { type: 'class', class: Pair, arguments: ['@sum', { of: ['@two'] }] },
        named: { type: 'class', class: 'Couple' },
      },
      { classes: { Couple: Pair } },
    );
    expect(factory.get('pair')).toStrictEqual(new Pair(5, { of: [2] }));
    expect(factory.get('named')).toStrictEqual(new Pair());
  });

  test.each([{}, undefined, null, 0])('builds on first use, and once, also for %p', (result) => {
    const func = jest.fn(() => result);
    const factory = new ObjectFactory({ it: { type: 'func', func }, alias: value('@it') });
    expect(func).not.toHaveBeenCalled();
    for (const name of ['it', 'alias', 'it']) expect(factory.get(name)).toBe(result);
    expect(func).toHaveBeenCalledTimes(1);
  });

  test("reports a throwing constructor with the resource's name, and tries again", () => {
    const cause = new Error('boom');
    let tries = 0;
    class Flaky {
      constructor() {
        if (++tries === 1) throw cause;
      }
    }
    const factory = new ObjectFactory({ db: { type: 'class', class: Flaky }, app: value(['@db']) });
    const error = thrownBy(() => factory.get('app'));
    expect([error.code, error.cause]).toEqual(['TAGSTAMP_BUILD_FAILED', cause]);
    expect(error.message).toMatch(/'db'.*boom/);
    expect(factory.get('app')).toEqual([expect.any(Flaky)]);
  });

  test.each(['constructor', '__proto__', 'toString'])('takes %s as an ordinary name', (name) => {
    expect(() => new ObjectFactory({}).get(name)).toThrow(`no resource '${name}'`);
    const factory = new ObjectFactory({ [name]: value(1, { memberOf: 'all' }) });
    expect(factory.resolveReferences(`@${name}`)).toBe(1);
    expect([...factory.collectMembers('all')]).toEqual([[name, 1]]);
    expect(() => factory.resolveReferences(`@${name}[${name}]`)).toThrow('no processor');
    expect(Object.entries(factory.resolveReferences({ [name]: `@${name}` }))).toEqual([[name, 1]]);
  });

  test.each([
    [{ a: value('@bd'), bad: value(1) }, 'UNKNOWN_RESOURCE', /'bd', which 'a' refers to.*'bad'/],
    [{ a: { type: 'klass' } }, 'UNKNOWN_TYPE', /resources\.a .*'klass'.*'class'/],
    [{ a: value('@b[require]'), b: value(1) }, 'UNKNOWN_PROCESSOR', /'require'.*'required'/],
    [{ a: value('@b'), b: value({ c: ['@a'] }) }, 'CIRCULAR_REFERENCE', /: a -> b -> a\./],
    [{ a: value('@b'), b: value('@b') }, 'CIRCULAR_REFERENCE', /: b -> b\./],
    [{ a: { type: 'class', class: 'Absent' } }, 'INVALID_OPTION', /resources\.a\.class/],
    [{ a: { type: 'func' } }, 'INVALID_OPTION', /resources\.a\.func is undefined/],
    [{ a: value(1, { memberof: 'x' }) }, 'UNKNOWN_OPTION', /'memberof'.*'memberOf'/],
    [{ a: value(1, { weight: '1' }) }, 'INVALID_OPTION', /resources\.a\.weight/],
  ])('refuses %j', (resources, code, message) => {
    const error = thrownBy(() => new ObjectFactory(resources).get('a'));
    expect(error.code).toBe(`TAGSTAMP_${code}`);
    expect(error.message).toMatch(message);
  });
});

describe('resolveReferences', () => {
  const factory = new ObjectFactory({ a: value(1), 'my name': value(2), at: value('@@a') });

  test.each([
    ['@a', 1],
    ['@my name', 2],
    ['@@a', '@a'],
    ['@at', '@a'],
    [
      { list: [['@a'], { b: '@@' }], '@a': 0 },
      { list: [[1], { b: '@' }], '@a': 0 },
    ],
  ])('turns %j into %j', (given, expected) => {
    const before = JSON.stringify(given);
    expect(factory.resolveReferences(given)).toEqual(expected);
    expect(JSON.stringify(given)).toBe(before);
  });

  test.each(['@', 'me@a', ' @a', '@a[', '@a[]', '@a(b)', '@a[b]c', '@a[b(c]', '@[required]'])(
    'takes %p, which is not a reference, literally',
    (text) => {
      expect(factory.resolveReferences(text)).toBe(text);
    },
  );

  test('passes instances, Buffers, RegExps and functions untouched', () => {
    const given = [new Pair('@a'), new Map([['a', '@a']]), Buffer.from('@a'), /@a/, () => '@a'];
    const resolved = factory.resolveReferences([...given, '@a']);
    for (const [index, item] of given.entries()) expect(resolved[index]).toBe(item);
    expect(given[0].first).toBe('@a');
  });

  test('ends on an object that contains itself', () => {
    const loop = { a: '@a' };
    loop.self = loop;
    expect(factory.resolveReferences(loop).a).toBe(1);
  });
});

describe('a processor', () => {
  class Triple extends Pair {}
  const resources = {
    triple: { type: 'class', class: Triple },
    zero: value(0),
    nothing: value(null),
    at: value({ text: '@@zero' }),
    text: value('@@zero'),
  };
  const resolve = (text, options) => new ObjectFactory(resources, options).resolveReferences(text);

  test('is called with the value, its argument, the name and the factory', () => {
    const spy = jest.fn(() => 'result');
    const factory = new ObjectFactory(resources, { processors: { spy } });
    expect(factory.resolveReferences(['@zero[spy(a b)]', '@zero[spy]'])).toEqual([
      'result',
      'result',
    ]);
    expect(spy.mock.calls).toEqual([
      [0, 'a b', 'zero', factory],
      [0, undefined, 'zero', factory],
    ]);
    expect(factory.get('zero')).toBe(0);
  });

  test('may return a reference', () => {
    const processors = { or: (given, other) => given ?? `@${other}` };
    expect(resolve('@nothing[or(zero)]', { processors })).toBe(0);
  });

  test('that returns its value does not have it resolved twice', () => {
    expect(resolve(['@text[required]', '@at[required]'])).toEqual(['@zero', { text: '@zero' }]);
  });

  test('that leads back to itself is a cycle', () => {
    const processors = { again: () => '@zero[again]' };
    expect(() => resolve('@zero[again]', { processors })).toThrow('zero[again] -> zero[again]');
  });

  test.each([
    ['@zero[required]', 0],
    ['@triple[accept_instance(Triple)]', expect.any(Triple)],
    ['@triple[require_instance(Pair)]', expect.any(Triple)],
    ['@triple[accept_instance(Map)]', null],
    ['@zero[accept_instance(Number)]', null],
    ['@nothing[accept_instance(Pair)]', null],
  ])('that is built in gives %s as %p', (text, expected) => {
    expect(resolve(text)).toEqual(expected);
  });

  test.each([
    ['@nothing[required]', /'nothing' is null/],
    ['@triple[require_instance(Map)]', /'triple' is an instance of Triple, but an instance of Map/],
    ['@triple[require_instance]', /names no class/],
  ])('that is built in refuses %s', (text, message) => {
    expect(() => resolve(text)).toThrow(message);
  });

  test('looks a class up in `classes` before it goes by name', () => {
    const classes = { Base: Pair, Triple: Map };
    expect(resolve('@triple[accept_instance(Base)]', { classes })).toBeInstanceOf(Triple);
    expect(resolve('@triple[accept_instance(Triple)]', { classes })).toBeNull();
  });
});

describe('a collection', () => {
  const member = (given, fields) => value(given, { memberOf: 'all', ...fields });
  const collection = (fields) => ({ type: 'collection', collection: 'all', ...fields });
  const members = {
    heavy: member(1, { weight: 10 }),
    first: member(2),
    outsider: value(3, { memberOf: 'other' }),
    second: member(4, { key: 'renamed', weight: 0 }),
    light: member(5, { weight: -0.5 }),
    middle: member(6, { weight: 9 }),
  };
  const IN_ORDER = Object.entries({ light: 5, first: 2, renamed: 4, middle: 6, heavy: 1 });

  test('is a Map by ascending weight, with ties as declared', () => {
    const factory = new ObjectFactory({ ...members, all: collection() });
    expect(factory.get('all')).toBeInstanceOf(Map);
    expect([...factory.get('all')]).toEqual(IN_ORDER);
    expect([...factory.collectMembers('all')]).toEqual(IN_ORDER);
    expect(factory.collectMembers('none').size).toBe(0);
  });

  test('keeps members that were built earlier, or that another collection has read', () => {
    const factory = new ObjectFactory({ ...members, a: collection(), b: collection() });
    factory.get('second');
    expect([[...factory.get('a')], [...factory.get('b')]]).toEqual([IN_ORDER, IN_ORDER]);
  });

  test('passes its members through `processor`, or one through its own in `processors`', () => {
    const all = collection({ processor: 'times(10)', processors: { renamed: 'times(-1)' } });
    const processors = { times: (given, factor) => given * factor };
    const factory = new ObjectFactory({ ...members, all }, { processors });
    expect([...factory.get('all').values()]).toEqual([50, 20, -4, 60, 10]);
    expect(factory.get('second')).toBe(4);
  });

  test.each([
    [{ a: member(1), b: member(2, { key: 'a' }), all: collection() }, /b\.key .* unique/],
    [{ all: collection({ memberOf: 'all' }) }, /all -> all/],
    [{ a: member(1), all: collection({ processor: 'absent' }) }, /no processor 'absent'/],
  ])('refuses %j', (resources, message) => {
    expect(() => new ObjectFactory(resources).get('all')).toThrow(message);
  });
});
