const { outcome } = require('./http');

const HTML = { 'Content-Type': 'text/html; charset=utf-8' };
const MARKER = /tagstamp[\da-f]{8}/;

/** Values that would end a string, an attribute, a script or a part of a URL. */
const HOSTILE = [
  `O'Neil & "Co" +1#`,
  '</script><script>window.isOwned = true</script>',
  '<!--<script>',
  '"><img src=x onerror="window.isOwned = true">',
  "'; window.isOwned = true; '",
  '${(window.isOwned = true)}`',
  '\\"\\u0041\\',
  'a/../b?c=d&e=%41;f',
  'line\nbreak\u2028\t\u007f',
  '&amp; é 😀 $& $1',
];

/** Node's request, from what a callback gets in any framework. */
const nodeRequest = (req) => req.req ?? req.raw ?? req;

/** Stands in for session middleware before the cache. */
function signIn(req, res) {
  req.user = /sid=(\w+)/.exec(req.headers.cookie)?.[1] ?? req.headers.authorization;
  req.response = res;
}

const as = (user, headers) => ({ Cookie: `sid=${user}`, ...headers });

const userOf = (req) => nodeRequest(req).user;

const greeting = { render: (req) => userOf(req) ?? 'guest' };

/** A handler that answers with the HTML of `template(fragment, req, run)`. */
const page =
  (template, { headers, ...rest } = {}) =>
  (req, res, { cache, run }) => ({
    headers: { ...HTML, ...headers },
    body: template((...args) => cache.fragment(res, ...args), req, run),
    ...rest,
  });

const hello = page((fragment, _req, run) => `<p>${run} ${fragment('greeting')}</p>`);

const seen = (res) => `${outcome(res)} ${res.text}`;

module.exports = {
  as,
  greeting,
  hello,
  HOSTILE,
  HTML,
  MARKER,
  nodeRequest,
  page,
  seen,
  signIn,
  userOf,
};
