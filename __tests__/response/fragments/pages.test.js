// What a visitor gets, from a shell and from a page that is rendered for them.
const { Readable } = require('node:stream');
const { setImmediate: tick } = require('node:timers/promises');
const { gzipSync } = require('node:zlib');
const { onEachAdapter } = require('../../support/adapters');
const {
  as,
  greeting,
  hello,
  HTML,
  MARKER,
  nodeRequest,
  page,
  seen,
  signIn,
  userOf,
} = require('../../support/fragments');
const { decoded, outcome, outcomes } = require('../../support/http');
const { barrier, record, signal } = require('../../support/sync');

onEachAdapter(({ site, makeStore, adapter }) => {
  describe.each([
    ['from a shell', { shell: true }],
    ['without a shell', {}],
  ])('%s', (_name, policy) => {
    async function shop(fragments, handler = hello) {
      const running = await site({ ttl: '1h', fragments, ...policy }, handler, signIn);
      const get = (user = 'ann', headers = {}, options = {}) =>
        running.client.raw('/', as(user, headers), options);
      return { ...running, get, errors: record(running.cache, 'error') };
    }

    test('text stays text, and HTML stays HTML', async () => {
      const echo = { render: (_req, text) => text };
      const { get } = await shop(
        { echo, raw: { ...echo, html: true } },
        page((fragment) =>
          [
            'é',
            fragment('echo', '<b>$&"\'`${\\ü'),
            fragment('raw', '<i>$&</i>'),
            fragment('echo', 0),
            fragment('echo', null),
          ].join('|'),
        ),
      );
      const res = await get();
      expect(res.text).toBe('é|&lt;b&gt;$&amp;&quot;&#39;&#96;$&#123;&#92;ü|<i>$&</i>|0|');
      // Fastify 4 writes before it ends, so its page is chunked.
      const isChunked = adapter === 'Nest on Fastify' && process.env.NEST === '10' && !policy.shell;
      expect(res.headers['content-length']).toBe(isChunked ? undefined : String(res.body.length));
    });

    test('a marker that is copied into a page, or that a fragment returns, stays text', async () => {
      let copied;
      const { client } = await shop(
        { greeting, echo: { render: () => copied, html: true } },
        page((fragment, req) => {
          if (req.url === '/first') return (copied = fragment('greeting'));
          return `${copied} ${fragment('echo')} ${fragment('greeting')}`;
        }),
      );
      await client.raw('/first');
      expect((await client.raw('/', as('ann'))).text).toBe(`${copied} ${copied} ann`);
    });

    test('fragments run side by side, each once for the same arguments', async () => {
      const both = barrier(2);
      const render = jest.fn((_req, { id }) => both().then(() => id));
      const { get } = await shop(
        { item: { render, timeout: '1h' } },
        page((fragment) => [1, 2, 1].map((id) => fragment('item', { id })).join()),
      );
      expect([(await get()).text, render.mock.calls.length]).toEqual(['1,2,1', 2]);
    });

    test.each([
      ['throws', () => JSON.parse('{'), 'JSON'],
      ['rejects', () => Promise.reject(new Error('down')), 'down'],
      ['hangs', () => new Promise(() => {}), 'timeout of 20 ms'],
      ['returns an object', async () => ({}), 'returned an object'],
    ])('one that %s shows its fallback, and is reported', async (_what, render, cause) => {
      const { get, errors } = await shop({
        greeting: { render, fallback: '<none>', timeout: '20ms' },
      });
      expect((await get()).text).toBe('<p>1 &lt;none&gt;</p>');
      expect(errors).toMatchObject([
        { code: 'TAGSTAMP_FRAGMENT_FAILED', message: expect.stringContaining(cause) },
      ]);
    });

    test('one that asks for another shows its fallback', async () => {
      const nested = {
        render: (req) => tick().then(() => cache.fragment(nodeRequest(req).response, 'greeting')),
        fallback: '-',
      };
      const { cache, get, errors } = await shop(
        { greeting, nested },
        page((fragment) => fragment('nested')),
      );
      expect([(await get()).text, (errors[0].cause ?? errors[0]).code]).toEqual([
        '-',
        'TAGSTAMP_MISPLACED_FRAGMENT',
      ]);
    });

    test("a fragment's cookie reaches its visitor alone", async () => {
      async function render(req) {
        await tick();
        if (userOf(req) === 'ann') nodeRequest(req).response.setHeader('Set-Cookie', 'csrf=ann');
      }
      const { get } = await shop({ greeting: { render } });
      expect(
        [await get('ann'), await get('bob')].map(({ headers }) => headers['set-cookie']),
      ).toEqual([['csrf=ann'], undefined]);
    });

    test('the page is private, and has none of the validators of its shell', async () => {
      const headers = {
        'Cache-Control': 'public, max-age=600',
        'CDN-Cache-Control': 'max-age=600',
        ETag: '"shell"',
        'Last-Modified': new Date(0).toUTCString(),
      };
      const { get } = await shop(
        { greeting },
        page((fragment) => fragment('greeting'), { headers }),
      );
      const res = await get('ann', {
        'If-None-Match': '"shell"',
        'If-Modified-Since': new Date().toUTCString(),
      });
      expect([res.status, res.text, res.headers['cache-control']]).toEqual([
        200,
        'ann',
        'private, no-cache',
      ]);
      expect([res.headers['cdn-cache-control'], res.headers['last-modified']]).toEqual([
        undefined,
        undefined,
      ]);
      expect(res.headers.etag).not.toBe('"shell"');
      expect((await get('ann', { 'If-Modified-Since': new Date().toUTCString() })).status).toBe(
        200,
      );
    });

    test('a marker can be among the arguments of res.end()', async () => {
      const { get } = await shop(
        { greeting },
        (_req, res, { cache }) => void res.end(cache.fragment(res, 'greeting')),
      );
      expect([(await get('ann')).text, (await get('bob')).text]).toEqual(['ann', 'bob']);
    });

    test('a fragment after writeHead still makes the page private, and can set a cookie', async () => {
      const render = (req) => (
        nodeRequest(req).response.setHeader('Set-Cookie', 'csrf=1'),
        userOf(req)
      );
      const { get } = await shop({ greeting: { render } }, (_req, res, { cache }) => {
        res.writeHead(200, { ...HTML, ETag: '"1"', 'Cache-Control': 'max-age=60' });
        res.end(cache.fragment(res, 'greeting'));
      });
      const { text, headers } = await get();
      expect([text, headers['cache-control'], headers['set-cookie']]).toEqual([
        'ann',
        'private, no-cache',
        ['csrf=1'],
      ]);
      expect(headers.etag).not.toBe('"1"');
    });

    test('a marker that is cut short or passed on reaches no client', async () => {
      const { get, errors } = await shop(
        { greeting },
        page((fragment) => {
          const marker = fragment('greeting');
          expect(() => fragment('greeting', { marker })).toThrow('a marker in its arguments');
          return `<p>${marker.slice(0, 20)}</p>${marker.toUpperCase()}`;
        }),
      );
      expect([(await get()).text, (await get('bob')).text]).toEqual(['<p></p>ann', '<p></p>bob']);
      expect(errors[0].message).toContain('cut a marker short');
    });

    test('a marker that is split over chunks is filled in', async () => {
      const { get } = await shop(
        { greeting },
        page((fragment) => Readable.from([...`t ${fragment('greeting')} tag`])),
      );
      expect([(await get('ann')).text, (await get('bob')).text]).toEqual([
        't ann tag',
        't bob tag',
      ]);
    });

    test('a page that its handler compresses is filled in', async () => {
      const { get } = await shop(
        { greeting },
        page((fragment) => gzipSync(fragment('greeting')), {
          headers: { 'Content-Encoding': 'gzip' },
        }),
      );
      const res = await get('ann', { 'Accept-Encoding': 'gzip' });
      expect([decoded(res), res.headers['content-encoding'], (await get('bob')).text]).toEqual([
        'ann',
        'gzip',
        'bob',
      ]);
    });

    test('a fragment in JSON is an error, and one in a header is taken out', async () => {
      const { client, errors } = await shop({ greeting }, (req, res, { cache }) => {
        const marker = cache.fragment(res, 'greeting');
        if (req.url === '/json')
          return {
            headers: { 'Content-Type': 'application/json' },
            body: JSON.stringify([marker]),
          };
        return { headers: { ...HTML, 'X-Name': marker }, body: marker };
      });
      const [json, named] = [await client.raw('/json'), await client.raw('/named')];
      expect([json.status, json.text, named.text, named.headers['x-name']]).toEqual([
        500,
        'Internal Server Error',
        'guest',
        undefined,
      ]);
      expect(errors.map(({ message }) => message)).toEqual([
        expect.stringMatching(/\/json .* not HTML/),
        expect.stringContaining('header x-name'),
      ]);
    });
  });

  const SHELL = { ttl: '1h', shell: true, fragments: { greeting } };

  test("a shell's page has an ETag of its own, and a changed fragment gets no 304 and no old bytes", async () => {
    let count = 1;
    const { client } = await site(
      { ...SHELL, compress: true, fragments: { greeting: { render: () => count } } },
      hello,
    );
    const { etag } = (await client.raw('/')).headers;
    expect((await client.raw('/', { 'If-None-Match': etag })).status).toBe(304);
    count = 22;
    expect(await client.raw('/', { 'If-None-Match': etag })).toMatchObject({
      status: 200,
      text: '<p>1 22</p>',
    });
    expect(await client.raw('/', { Range: 'bytes=5-6', 'If-Range': etag })).toMatchObject({
      status: 200,
      text: '<p>1 22</p>',
    });
    expect(await client.raw('/', { Range: 'bytes=5-6' })).toMatchObject({
      status: 206,
      text: '22',
    });
    const head = await client.raw('/', { 'If-None-Match': etag }, { method: 'HEAD' });
    expect([head.status, head.headers['content-length']]).toEqual([200, '11']);
  });

  test('a page with a fragment is not stored without `shell`, even in a partition', async () => {
    const { client } = await site(
      { ...SHELL, shell: false, partition: () => 'all' },
      hello,
      signIn,
    );
    expect(await outcomes(client, '/', as('ann'))).toEqual(['fragment', 'fragment']);
  });

  const failingStore = () =>
    Object.assign(makeStore(), { lookup: () => Promise.reject(new Error('down')) });
  const skipping = (req, res, rest) => (rest.cache.skip(res), hello(req, res, rest));

  test.each([
    ['bypass', () => ({ bypass: true })],
    ['dry-run', () => ({ dryRun: true })],
    ['skip', () => ({}), skipping],
    ['too-large', () => ({ maxBodyBytes: 10 })],
    ['status', () => ({}), (...args) => ({ ...hello(...args), status: 500 })],
    ['store-error', () => ({ store: failingStore() })],
    ['method', () => ({}), hello, 'POST'],
  ])(
    'no marker reaches a client with the reason %s',
    async (reason, options, handler = hello, method = 'GET') => {
      const { cache, client } = await site({ ...SHELL, ...options() }, handler, signIn);
      cache.on('error', () => {});
      const res = await client.raw('/', as('ann'), { method });
      expect(seen(res)).toMatch(new RegExp(`^${reason} <p>\\d ann</p>$`));
    },
  );

  /** Writes a start, and a fragment when `mayGoOn` resolves. */
  const streaming =
    (mayGoOn, headers) =>
    async (_req, res, { cache }) => {
      res.writeHead(200, { ...HTML, ...headers }).write('start ');
      await mayGoOn;
      res.end(cache.fragment(res, 'greeting'));
    };

  test('a stream is not held back, and a fragment can follow its head', async () => {
    const mayGoOn = signal();
    const { client } = await site({ ...SHELL, bypass: true }, streaming(mayGoOn), signIn);
    const res = await client.open('/', as('ann'));
    mayGoOn.fire();
    expect(String(Buffer.concat(await res.toArray()))).toBe('start ann');
  });

  test('such a stream makes a shell too', async () => {
    const { client } = await site(SHELL, streaming(), signIn);
    expect([await client.raw('/', as('ann')), await client.raw('/', as('bob'))].map(seen)).toEqual([
      'stored start ann',
      'hit start bob',
    ]);
  });

  test('after a head that lets a CDN share the page, a fragment shows its fallback', async () => {
    const { cache, client } = await site(
      { ...SHELL, shell: false },
      streaming(undefined, { 'Cache-Control': 'public, max-age=60' }),
      signIn,
    );
    const errors = record(cache, 'error');
    const [first, second] = [await client.raw('/', as('ann')), await client.raw('/')];
    expect([first.text, errors[0].code]).toEqual(['start ', 'TAGSTAMP_MISPLACED_FRAGMENT']);
    expect(outcome(second)).not.toBe('hit');
  });

  test('a stream that is not HTML is cut off at its marker', async () => {
    const { cache, client } = await site(
      { ...SHELL, shell: false },
      streaming(tick(), { 'Content-Type': 'text/csv' }),
    );
    const errors = record(cache, 'error');
    const text = await client.raw('/').then(
      (res) => res.text,
      () => '',
    );
    expect([MARKER.test(text), errors[0].code]).toEqual([false, 'TAGSTAMP_MISPLACED_FRAGMENT']);
  });
});
