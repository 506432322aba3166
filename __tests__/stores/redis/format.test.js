// Whatever text a parser is given, it answers with a value or with its documented error.
const http = require('node:http');
const fc = require('fast-check');
const { nextStamp, ObjectFactory } = require('tagstamp');
const { parseDuration } = require('../../../dist/config/duration');
const { directivesOf, madePrivate } = require('../../../dist/http/headers/cache-control');
const { etagOfCoding } = require('../../../dist/http/codings');
const { sendsCookie, setsCookie } = require('../../../dist/http/headers/cookies');
const { namesIn } = require('../../../dist/http/fields');
const { initialAge, statedLifetime } = require('../../../dist/http/freshness');
const { fitsUpstream } = require('../../../dist/http/header-edits');
const { rangeOf } = require('../../../dist/http/range');
const { pathOf } = require('../../../dist/http/request');
const { tagsIn } = require('../../../dist/http/headers/tags');
const { pathsNamedBy } = require('../../../dist/http/unsafe');
const { selector, varyOf } = require('../../../dist/http/headers/vary');
const { applyEdit } = require('../../../dist/node/response');
const { decode, encode } = require('../../../dist/stores/redis/format');
const { globs } = require('../../../dist/strategies/glob');
const { compileQuery } = require('../../../dist/strategies/query');
const { compileTemplates } = require('../../../dist/strategies/tag-templates');
const { canonicalTags } = require('../../../dist/tags');

const check = (...args) => fc.assert(fc.property(...args), { seed: 1, numRuns: 1000 });

const isText = (value) => typeof value === 'string';
const isTexts = (value) => Array.isArray(value) && value.every((it) => isText(it) && it !== '');
const isFlag = (value) => typeof value === 'boolean';
const isTime = (value) => typeof value === 'number' && !Number.isNaN(value);

const factory = new ObjectFactory({ a: { type: 'value', value: 'A' } });
const isIgnored = globs(['_ga*', '*a*a*a*b']);
const DATE = ['Sun', ', ', '06 Nov 1994', ' 08:49:37', ' GMT', '-', '0', '(', ' '];

/** Each has its `pieces` of syntax, a test of its result, and the `codes` that it may throw. */
const PARSERS = {
  'a duration': {
    pieces: ['1', '.', '-', 'e', ' ', 'ms', 's', 'm', 'hours', '9999999'],
    parse: (text) => parseDuration('ttl', text),
    isGood: (ms) => Number.isSafeInteger(ms) && ms >= 0,
    codes: ['INVALID_OPTION'],
  },
  'a stamp': {
    pieces: ['1429789217', '.', '999', '0', '-'],
    parse: (text) => nextStamp(text, 0),
    isGood: (stamp) => /^\d+\.\d{3}$/.test(stamp),
    codes: ['INVALID_ARGUMENT'],
  },
  'a reference': {
    pieces: ['@', '@a', 'a', '[', ']', '(', ')', 'required', ' '],
    parse: (text) => factory.resolveReferences(text),
    isGood: isText,
    codes: ['UNKNOWN_RESOURCE', 'UNKNOWN_PROCESSOR'],
  },
  "a tag's template": {
    pieces: ['{', '}', 'id', ':', ' ', '$&'],
    parse: (text) => compileTemplates('tags', [text])({ id: '$&' }),
    isGood: isTexts,
    codes: ['UNKNOWN_PARAMETER'],
  },
  'a path tag': {
    pieces: ['/', '%', '%2F', '%E2', '?', 'A'],
    parse: (text) => canonicalTags([`path:${text}`]),
    isGood: isTexts,
  },
  "a request's target": {
    pieces: ['/', 'http', '://', '#', '?', 'a'],
    parse: pathOf,
    isGood: isText,
  },
  'a query': {
    pieces: ['&', '=', '[', ']', '%', '+', 'utm_', 'a'],
    parse: compileQuery('query', { ignore: ['utm_*'] }),
    isGood: isText,
  },
  'Cache-Control': {
    pieces: ['max-age', 's-maxage', '=', '"', '\\', ',', ';', ' ', '60', 'public'],
    parse: (text) => [
      statedLifetime({}, directivesOf({ 'cache-control': text }), 0) ?? 0,
      madePrivate(text),
    ],
    isGood: ([lifetime, made]) => lifetime >= 0 && made.startsWith('private'),
  },
  'Expires, Date and Age': {
    pieces: DATE,
    parse: (text) => [
      statedLifetime({ expires: text, date: text }, new Map(), 0),
      initialAge({ date: text, age: text }, 0),
    ],
    isGood: (times) => times.every(isTime),
  },
  'Cookie and Set-Cookie': {
    pieces: ['_ga', 'a', '=', ';', ' '],
    parse: (text) =>
      sendsCookie({ cookie: text }, isIgnored) !== setsCookie({ 'set-cookie': text }, isIgnored),
    isGood: isFlag,
  },
  Vary: {
    pieces: [',', ' ', '*', 'Accept-Encoding', 'a'],
    parse: (text) => [...namesIn(text), ...varyOf({}, { vary: text }, { vary: text })],
    isGood: isTexts,
  },
  'Accept-Language': {
    pieces: [',', ';', ' ', 'q=0.5', '"', 'EN'],
    parse: (text) => selector({ 'accept-language': text }, 'accept-language'),
    isGood: isText,
  },
  Range: {
    pieces: ['0', '5', '99', '-', ',', ' '],
    parse: (text) => rangeOf({ range: `bytes=${text}` }, {}, 10) ?? 'whole',
    isGood: (it) => isText(it) || (0 <= it.start && it.start <= it.end && it.end < 10),
  },
  ETag: {
    pieces: ['W/', '"', 'a'],
    parse: (text) => etagOfCoding(text, 'br'),
    isGood: (it) => /-br"?$/.test(it),
  },
  'the tag headers': {
    pieces: ['"', '\\', ',', ';', ' ', '(', 'a', '='],
    parse: (text) => tagsIn({ 'cache-groups': text, 'surrogate-key': text, 'cache-tag': text }),
    isGood: isTexts,
  },
  Location: {
    pieces: ['http:', '/', '..', '\\', '@', '[', '%', 'shop'],
    parse: (text) =>
      pathsNamedBy({ location: text }, { headers: { host: 'shop' }, rawHeaders: [] }, '/'),
    isGood: (paths) => paths.every(isText),
  },
};

describe.each(Object.entries(PARSERS))('%s', (_name, { pieces, parse, isGood, codes = [] }) => {
  function expectAnswer(text) {
    let isAnswered;
    try {
      isAnswered = isGood(parse(text));
    } catch (error) {
      if (!codes.some((code) => error.code === `TAGSTAMP_${code}`)) throw error;
      isAnswered = true;
    }
    expect(isAnswered).toBe(true);
  }

  test('is read, whatever it is', () => {
    const piece = fc.oneof(
      { weight: 9, arbitrary: fc.constantFrom(...pieces) },
      { weight: 1, arbitrary: fc.string({ unit: 'binary', maxLength: 2 }) },
    );
    check(fc.array(piece), (parts) => expectAnswer(parts.join('')));
  });

  // At this length, a quadratic parser would take minutes where a linear one takes milliseconds.
  test('is read at half a million characters of repeated pieces', async () => {
    const triples = fc.tuple(...Array(3).fill(fc.constantFrom('', ...pieces)));
    const singles = pieces.map((piece) => ['', piece]);
    for (const [start, ...repeated] of [
      ...singles,
      ...fc.sample(triples, { seed: 1, numRuns: 25 }),
    ]) {
      expectAnswer(`${start.padEnd(500_000, repeated.join(''))}!`);
      await new Promise(setImmediate);
    }
  }, 60_000);
});

describe('the stored format', () => {
  const bytes = fc.uint8Array().map((array) => Buffer.from(array));
  const text = fc.string();
  const time = fc.nat();
  const fields = {
    status: fc.integer({ min: 200, max: 599 }),
    headers: fc.array(
      fc.tuple(fc.constantFrom('add', 'append'), fc.constant('Link'), fc.array(text)),
    ),
    body: bytes,
    vary: fc.array(text),
    isPublic: fc.boolean(),
    tags: fc.array(fc.string({ unit: 'binary' })),
    checksum: fc.record({ epoch: time, stamp: time }),
    ...{ bornAt: time, expiresAt: time, keptUntil: time },
    ...{ staleWhileRevalidate: time, staleIfError: time },
  };
  const optional = {
    ...{ statusMessage: text, etag: text, form: text },
    codings: fc.record({ br: bytes, gzip: bytes }, { requiredKeys: [] }),
    conditions: fc.record({ 'if-none-match': text }),
    assumes: fc.array(fc.constantFrom(['link'], ['vary', 'Origin'])),
  };
  const entry = fc.record({ ...fields, ...optional }, { requiredKeys: Object.keys(fields) });

  /** Either a miss, or something that a response can be made of. */
  function expectUsable(damaged) {
    const held = decode(damaged);
    if (!held?.body) return;
    const res = new http.ServerResponse({ method: 'GET' });
    expect(() => {
      fitsUpstream(held, res);
      for (const edit of held.headers) applyEdit(res, edit);
      res.writeHead(held.status, held.statusMessage, { ETag: held.etag ?? '', ...held.conditions });
      canonicalTags(held.tags);
    }).not.toThrow();
  }

  test('gives back each entry', () => {
    check(entry, (it) => void expect(decode(encode(it))).toEqual(it));
  });

  test('gives nothing for an entry that is cut short or has grown', () => {
    check(entry, fc.nat(), (it, at) => {
      const whole = encode(it);
      expect(decode(whole.subarray(0, at % whole.length))).toBeUndefined();
      expect(decode(Buffer.concat([whole, Buffer.from([at])]))).toBeUndefined();
    });
  });

  test('survives any bytes, any changed byte, and any value in any field', () => {
    const names = Object.keys({ ...fields, ...optional }).filter((it) => !/body|codings/.test(it));
    check(bytes, expectUsable);
    check(entry, fc.nat(), fc.nat(255), (it, at, byte) => {
      const whole = encode(it);
      expectUsable(whole.fill(byte, at % whole.length, (at % whole.length) + 1));
    });
    check(
      entry,
      fc.constantFrom(...names),
      fc.jsonValue({ stringUnit: 'binary' }),
      (it, name, value) => expectUsable(encode({ ...it, [name]: value })),
    );
  });

  test('survives JSON that is nested a million deep', () => {
    const json = Buffer.from('['.repeat(1e6) + ']'.repeat(1e6));
    const preamble = Buffer.from([1, 0, 0, 0, 0, 0, 0, 0, 0]);
    preamble.writeUInt32BE(json.length, 1);
    expect(decode(Buffer.concat([preamble, json]))).toBeUndefined();
  });
});
