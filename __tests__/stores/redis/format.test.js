const http = require('node:http');
const fc = require('fast-check');
const { fitsUpstream } = require('../../../lib/http/header-edits');
const { applyEdit } = require('../../../lib/node/response');
const { decode, encode } = require('../../../lib/stores/redis/format');
const { canonicalTags } = require('../../../lib/tags');
const { check } = require('../../support/parsers');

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
    ...{ copiedHeaders: fc.constant(true), isMismatched: fc.constant(true) },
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
