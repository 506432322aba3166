const { readFileSync } = require('node:fs');
const { createCache } = require('tagstamp');
const { cloudflare, fastly, varnish } = require('tagstamp/cdn');
const { failure, node, tagstamp } = require('../support/cli');
const { closedAfterTest } = require('../support/matrix');
const { runSnippet, snippetsIn } = require('../support/snippets');

const SECRET = 'hunter2 hunter2';

test.each([
  [() => fastly(SECRET), /fastly's argument is not valid.*service, token/],
  [() => fastly({ service: 'a' }), /fastly's token is undefined/],
  [() => fastly({ service: 'a', token: '' }), /fastly's token is ''/],
  [() => fastly({ service: 'a', token: SECRET }), /fastly's token is not valid/],
  [() => fastly({ service: SECRET, token: 'a' }), /fastly's service is not valid/],
  [() => fastly({ service: '../a', token: 'a' }), /fastly's service is not valid/],
  [() => fastly({ servise: 'a', token: SECRET }), /Did you mean 'service'/],
  [() => cloudflare({ token: 'a' }), /cloudflare's zone is undefined/],
  [() => cloudflare({ zone: 'a', token: 'a', endpoint: 'http://a/v4' }), /endpoint.*no path/],
  [() => varnish({ urls: [] }), /varnish's urls is an empty list/],
  [() => varnish({ urls: 'http://a' }), /varnish's urls is a URL. It must be a list/],
  [() => varnish({ urls: ['a:6081'] }), /urls\[0\] is not valid.*'http:\/\/10/],
  [() => varnish({ urls: ['http://a', 'http://me:hunter2@a'] }), /urls\[1\].*no password/],
  [() => createCache({ cdn: varnish }), /cdn is a function. It must be what varnish\(\)/],
  [() => createCache({ cdn: [{ token: SECRET }] }), /cdn\[0\] is an object/],
  [() => createCache({ cdnTtl: 'auto' }), /cdnTtl is 'auto'/],
])('%s is refused, and shows no secret', (make, message) => {
  expect(make).toThrow(message);
  expect(make).not.toThrow('hunter2');
});

test("the main entry point does not load the CDNs' code", async () => {
  const script = `require('tagstamp').createCache().express();
    console.log(Object.keys(require.cache).filter((file) => /dist.cdn/.test(file)).length)`;
  expect(await node(['-e', script])).toEqual({ code: 0, out: '0\n', err: '' });
});

test("the manual's snippets run", async () => {
  const names = ['FASTLY_SERVICE', 'FASTLY_TOKEN', 'CLOUDFLARE_ZONE', 'CLOUDFLARE_TOKEN'];
  const env = Object.fromEntries(names.map((name) => [name, 'abc']));
  const options = [];
  // It has no middleware, and so purges nothing.
  const create = (given) =>
    options.push(given) && closedAfterTest(createCache({ ...given, sources: [] }));
  const load = (name) => (name === 'tagstamp' ? { createCache: create } : require(name));
  for (const code of snippetsIn('docs/cdn.md'))
    await runSnippet(code, { require: load, process: { env }, db: undefined });
  expect(options).toMatchObject([{ cdn: { kind: 'varnish' }, cdnTtl: '1d' }]);
});

test('the manual names every reason for which a page stays off the edge', () => {
  const read = (file) => readFileSync(require.resolve(`../../${file}`), 'utf8');
  const [, union] = /type Reason =([^;]+)/.exec(read('lib/cdn/head/offer.ts'));
  const reasons = union.match(/[a-z-]+/g);
  expect(reasons.filter((it) => !read('docs/cdn.md').includes(`\`${it}\``))).toEqual([]);
});

describe('tagstamp cdn vcl', () => {
  const BACKEND = ['--backend', 'app:3000'];

  test.each([
    [[], 'cdn vcl needs --backend'],
    [['--backend', 'app'], "--backend is 'app'"],
    [['--backend', 'app:70000'], '--backend is'],
    [['--backend', 'a"; }:80'], '--backend is'],
    [[...BACKEND, '--allow', '10.0.0.0/33'], '--allow is'],
    [[...BACKEND, '--allow', '10.0.0.1,10.0.0.2'], '--allow is'],
    [[...BACKEND, '--ignore-cookie', 'a"}'], '--ignore-cookie is'],
    [[...BACKEND, '--soft'], 'does not take --soft'],
  ])('refuses %j', async (args, message) => {
    expect(await tagstamp(['cdn', 'vcl', ...args])).toEqual(failure(2, message));
  });
});
