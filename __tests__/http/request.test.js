const {
  bypassReason,
  credentialOf,
  kindOfMethod,
  pathOf,
  splitUrl,
} = require('../../lib/http/request');
const { describeParser, isText } = require('../support/parsers');

describeParser("a request's target", {
  pieces: ['/', 'http', '://', '#', '?', 'a'],
  parse: pathOf,
  isGood: isText,
});

test.each([
  ['/a/b?c=/d#e', '/a/b'],
  ['/a#b?c', '/a'],
  ['HTTP://host:80/a?b', '/a'],
  ['http://host?a', '/'],
  ['//host/a', '//host/a'],
])('the path of %s is %s', (url, path) => expect(pathOf(url)).toBe(path));

test('a target is split at its first question mark', () => {
  expect(['/a', '/a?', '/a?b?c'].map(splitUrl)).toEqual([['/a'], ['/a', ''], ['/a', 'b?c']]);
});

test.each([
  ['read', ['GET', 'HEAD']],
  ['write', ['POST', 'PUT', 'PATCH', 'DELETE', 'PURGE']],
  ['other', ['OPTIONS', 'TRACE', 'PROPFIND', 'QUERY']],
])('the kind is %s for %j', (kind, methods) => {
  expect(new Set(methods.map(kindOfMethod))).toEqual(new Set([kind]));
});

/** `arrived` are the headers from before any middleware changed them. */
const requestWith = (headers, arrived = headers) => ({
  headers,
  rawHeaders: Object.entries(arrived).flat(),
});

test.each([
  ['/', {}, undefined],
  ['http://host/', {}, 'url'],
  ['/a#b', {}, 'url'],
  ['/', { 'if-match': '"a"' }, 'precondition'],
  ['/', { 'if-unmodified-since': '' }, 'precondition'],
  ['/', { upgrade: 'websocket' }, 'upgrade'],
  ['/', { upgrade: 'h2c' }, undefined],
  ['/', { 'content-length': '0' }, undefined],
  ['/', { 'content-length': '1' }, 'request-body'],
  ['/', { 'transfer-encoding': 'chunked' }, 'request-body'],
])('a GET of %s with %j bypasses for %s', (url, headers, reason) => {
  expect(bypassReason(requestWith(headers), url)).toBe(reason);
});

test.each([
  [{ authorization: 'Bearer a', cookie: 'id=1' }, 'authorization'],
  [{ 'x-api-key': 'a' }, 'api-key'],
  [{ cookie: '_ga=1; id=1' }, 'cookie'],
  [{ cookie: '_ga=1' }, undefined],
])('the credential in %j is %s, also once middleware has removed it', (headers, credential) => {
  const found = [requestWith(headers), requestWith({}, headers)].map((request) =>
    credentialOf(request, (name) => name === '_ga'),
  );
  expect(found).toEqual([credential, credential]);
});
