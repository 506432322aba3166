// What the applications of the differential test have in common.
const { Readable } = require('node:stream');

const LONG = 'compressible '.repeat(200);
const FILES = ['/files/long.txt', '/files/short.css', '/lasting/long.txt', '/files/none'];
const PAGES = [
  ...['/page', '/page?q=1', '/data', '/stream', '/own-tag', '/me', '/moved', '/broken'],
  ...['/home', '/framed', '/defaults', '/account', '/users/1/posts'],
  ...['/shell', '/shell?greetings=2', '/assembled'],
  // Again, since few other pages are revalidated or have fragments.
  ...['/own-tag', '/shell', '/shell?greetings=2'],
];

/** What the first middleware does to a response of Express or Fastify, if `X-Upstream` names it. */
const UPSTREAM = {
  sameOrigin: (res) => res.header('X-Frame-Options', 'SAMEORIGIN'),
  deny: (res) => res.header('X-Frame-Options', 'DENY'),
  link: (res) => res.header('Link', '</>; rel="up"'),
  plain: (res) => res.type('text/plain'),
  vary: (res) => addVary(res, 'Accept-Language'),
  quiet: (res) => res.removeHeader('X-Powered-By'),
};

function addVary(res, name) {
  const names = new Set([...(res.getHeader('vary')?.split(', ') ?? []), name]);
  return res.header('Vary', [...names].join(', '));
}

const CHUNK = Buffer.alloc(250_000);

/** More than a connection's buffers hold. */
const largeStream = () => Readable.from(Array(24).fill(CHUNK));

const roleOf = (req) => (req.headers['x-role'] === 'admin' ? 'admin' : 'member');

const nameOf = (req) => req.session?.user ?? req.user ?? 'nobody';

const FRAGMENTS = {
  strategies: { shell: { route: '/shell', shell: true } },
  fragments: {
    name: { render: nameOf },
    greeting: { render: async (req, count) => `hello ${nameOf(req)} `.repeat(count) },
  },
};

/** A page with personal parts. Without a cache, the application fills them in by itself. */
async function personalPage(req, res, cache, shared) {
  const part = (name, args) =>
    cache ? cache.fragment(res, name, args) : FRAGMENTS.fragments[name].render(req, args);
  res
    .header('Content-Type', 'text/html; charset=utf-8')
    .header('Cache-Control', cache ? 'max-age=60' : 'private, no-cache');
  const greeting = await part('greeting', Number(req.query.greetings ?? 1));
  return `${shared} ${req.headers['accept-language']} ${part('name')} ${LONG} ${greeting}`;
}

module.exports = {
  addVary,
  FRAGMENTS,
  personalPage,
  FILES,
  largeStream,
  LONG,
  PAGES,
  roleOf,
  UPSTREAM,
};
