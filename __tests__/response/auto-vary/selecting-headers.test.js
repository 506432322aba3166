// The request headers that a rendering reads select its entry, though the response has no `Vary`.
const { Readable } = require('node:stream');
const { setImmediate: tick } = require('node:timers/promises');
const { inspect } = require('node:util');
const { onEachAdapter } = require('../../support/adapters');
const { outcome, outcomes } = require('../../support/http');
const { lookups, next, record, signal } = require('../../support/sync');

const seen = (res) => `${outcome(res)} ${res.text}`;
const themed = (req) => ({ body: req.headers['x-theme'] ?? 'none' });
const [DARK, LIGHT] = [{ 'X-Theme': 'dark' }, { 'X-Theme': 'light' }];

const inFetchHeaders = (req) =>
  new Headers(Object.entries(req.headers).filter(([name]) => !name.startsWith(':')));

async function answers(client, ...headerSets) {
  const found = [];
  for (const headers of headerSets) found.push(seen(await client.raw('/', headers)));
  return found;
}

onEachAdapter(({ site, makeStore, adapter, steeredBy }) => {
  test('each value has its own entry, and so has the absence of the header', async () => {
    const { client } = await site({ ttl: 60 }, themed);
    expect(await answers(client, {}, DARK, LIGHT, DARK, {}, LIGHT)).toEqual([
      ...['stored none', 'stored dark', 'stored light'],
      ...['hit dark', 'hit none', 'hit light'],
    ]);
  });

  test.each([
    ['another host', (req) => ({ ...req.headers, host: 'backend' })],
    ['no host', (req) => ({ ...req.headers, host: undefined, connection: undefined })],
  ])('a Fetch copy with %s is observed', async (_kind, copy) => {
    const isValid = ([name, value]) => value !== undefined && !name.startsWith(':');
    const { client } = await site({ ttl: 60 }, (req) => {
      const headers = new Headers(Object.entries(copy(req)).filter(isValid));
      return { body: headers.get('X-Theme') ?? 'none' };
    });
    expect(await answers(client, {}, DARK, DARK)).toEqual([
      'stored none',
      'stored dark',
      'hit dark',
    ]);
  });

  test('the store event names the headers, and the client gets no Vary', async () => {
    const { client, cache } = await site({ ttl: 60, vary: ['X-Shop'] }, themed);
    const stored = next(cache, 'store');
    expect((await client.raw('/', DARK)).headers.vary).toBeUndefined();
    expect((await stored).vary).toEqual(['x-shop', 'x-theme']);
    expect((await client.raw('/', DARK)).headers.vary).toBeUndefined();
  });

  test('a page that reads no header has one entry', async () => {
    const { client, cache } = await site({ ttl: 60 }, () => ({ body: 'same' }));
    const stored = next(cache, 'store');
    const other = { ...LIGHT, Accept: 'text/html', 'Accept-Encoding': 'br', 'User-Agent': 'b' };
    expect(await answers(client, DARK, other)).toEqual(['stored same', 'hit same']);
    expect(await stored).not.toHaveProperty('vary');
  });

  test('every way to ask for a header counts', async () => {
    const ways = {
      in: (req) => 'x-theme' in req.headers,
      hasOwn: (req) => Object.hasOwn(req.headers, 'x-theme'),
      destructuring: ({ headers: { 'x-theme': theme } }) => !!theme,
      afterTurn: (req) => tick().then(() => !!req.headers['x-theme']),
      afterCopy: (req) => ({ ...req.headers }).accept !== '' && !!req.headers['x-theme'],
      afterJson: (req) => !!JSON.stringify(req.headers) && !!req.headers['x-theme'],
      afterReplacing: (req) =>
        !!Object.assign(req, { headers: { ...req.headers } }).headers['x-theme'],
      fetchGet: (req) => !!inFetchHeaders(req).get('X-Theme'),
      fetchHas: (req) => tick(inFetchHeaders(req)).then((copy) => copy.has('x-theme')),
      distinct: (req) => !!(req.headersDistinct ?? req.headers)['x-theme'],
    };
    // HTTP/2's `headers` has no setter.
    if (adapter === 'node:http2') delete ways.afterReplacing;
    const { client } = await site({ ttl: 60 }, async (req) => ({
      body: String(await ways[req.url.slice(1).split('?')[0]](req)),
    }));

    for (const way in ways) {
      const found = [];
      for (const headers of [DARK, {}, DARK])
        found.push(seen(await client.raw(`/${way}`, headers)));
      for (const headers of [{}, DARK]) found.push(seen(await client.raw(`/${way}?2`, headers)));
      expect([way, ...found]).toEqual([
        ...[way, 'stored true', 'stored false', 'hit true'],
        ...['stored false', 'stored true'],
      ]);
    }
  });

  test('a header that is read while the body streams counts', async () => {
    async function* body(req) {
      yield 'theme ';
      await tick();
      yield req.headers['x-theme'];
    }
    const { client } = await site({ ttl: 60 }, (req) => ({ body: Readable.from(body(req)) }));
    expect(await answers(client, DARK, LIGHT, DARK)).toEqual([
      'stored theme dark',
      'stored theme light',
      'hit theme dark',
    ]);
  });

  test('a header that the handler reads and then changes counts as it arrived', async () => {
    const { client } = await site({ ttl: 60 }, (req) => {
      const answer = themed(req);
      delete req.headers['x-theme'];
      return answer;
    });
    expect(await answers(client, DARK, {}, DARK)).toEqual([
      'stored dark',
      'stored none',
      'hit dark',
    ]);
  });

  test('a header that earlier middleware sets on the request counts', async () => {
    const { client } = await site({ ttl: 60, ...steeredBy('x-hour') }, themed, (req) => {
      req.headers['x-theme'] = req.headers['x-hour'] > 18 ? 'dark' : 'light';
    });
    const at = (hour) => ({ 'X-Hour': hour });
    expect(await answers(client, at(20), at(9), at(23))).toEqual([
      'stored dark',
      'stored light',
      'hit dark',
    ]);
  });

  describe('where renderings of one URL read different headers', () => {
    const nested = (req) =>
      req.headers['x-theme'] === 'dark' ? { body: `dark ${req.headers['x-size']}` } : themed(req);
    const dark = (size) => ({ ...DARK, 'X-Size': size });

    test('an entry is given only to a request that agrees on all that it read', async () => {
      const { client } = await site({ ttl: 60 }, nested);
      expect(await answers(client, LIGHT, dark('s'), dark('l'))).toEqual([
        'stored light',
        'stored dark s',
        'stored dark l',
      ]);
    });

    test('they do not keep displacing each other', async () => {
      const { client } = await site({ ttl: 60 }, nested);
      await answers(client, LIGHT, dark('s'), LIGHT);
      expect(await answers(client, dark('s'), LIGHT, dark('s'))).toEqual([
        'hit dark s',
        'hit light',
        'hit dark s',
      ]);
    });

    test('nor do two that state different Vary', async () => {
      const { client } = await site({ ttl: 60 }, (req) => ({
        ...nested(req),
        headers: { Vary: req.headers['x-theme'] === 'dark' ? 'X-Theme, X-Size' : 'X-Theme' },
      }));
      await answers(client, LIGHT, dark('s'), LIGHT);
      expect(await answers(client, dark('s'), LIGHT)).toEqual(['hit dark s', 'hit light']);
    });

    test('clear() forgets the headers that the application no longer reads', async () => {
      let handler = themed;
      const { client, cache } = await site({ ttl: 60 }, (req) => handler(req));
      await answers(client, DARK, DARK);
      handler = () => ({ body: 'same' });
      await cache.clear();
      expect(await answers(client, DARK, LIGHT)).toEqual(['stored same', 'hit same']);
    });
  });

  test('a waiting request gets the rendering only if it agrees on what that read', async () => {
    const [store, started, mayEnd] = [makeStore(), signal(), signal()];
    const { client, runs } = await site({ ttl: 60, store }, async (req) => {
      started.fire();
      await mayEnd;
      return themed(req);
    });
    const first = client.raw('/', DARK);
    await started;
    const waiting = lookups(store, 4);
    const others = [DARK, LIGHT, LIGHT, {}].map((headers) => client.raw('/', headers));
    await waiting;
    mayEnd.fire();

    const responses = await Promise.all([first, ...others]);
    expect(responses.map((res) => res.text)).toEqual(['dark', 'dark', 'light', 'light', 'none']);
    expect(runs()).toBe(3);
  });

  test('a background refresh is observed too', async () => {
    let handler = () => ({ body: 'old' });
    const options = { ttl: 60, staleWhileRevalidate: 60, tags: ['page'] };
    const { client, cache } = await site(options, (req) => handler(req));
    await answers(client, DARK, DARK);
    handler = themed;
    await cache.invalidate('page', { soft: true });
    const refreshed = next(cache, 'store');
    expect(await answers(client, DARK)).toEqual(['stale old']);
    expect((await refreshed).vary).toEqual(['x-theme']);
    expect(await answers(client, LIGHT, DARK)).toEqual(['stored light', 'hit dark']);
  });

  test('a 304 that comes before the handler reads the header keeps it selecting', async () => {
    const headers = { 'Cache-Control': 'no-cache', ETag: '"1"' };
    const { client } = await site({}, (req) =>
      req.headers['if-none-match'] ? { status: 304, headers } : { ...themed(req), headers },
    );
    const found = await answers(client, DARK, DARK, LIGHT, DARK);
    expect(found.map((it) => it.split(' ')[1])).toEqual(['dark', 'dark', 'light', 'dark']);
  });

  describe('what does not select an entry', () => {
    test("request ids, trace headers, the client's address and conditions", async () => {
      const names = ['x-request-id', 'x-correlation-id', 'traceparent', 'x-amzn-trace-id'];
      names.push('x-forwarded-for', 'true-client-ip', 'if-none-match', 'cache-control', 'via');
      const all = (value) => Object.fromEntries(names.map((name) => [name, value]));
      const { client } = await site({ ttl: 60 }, (req) => ({
        body: names.map((name) => req.headers[name])[0],
      }));
      expect(await answers(client, all('a'), all('b'))).toEqual(['stored a', 'hit a']);
    });

    test('a copy of all headers, which works as it does without the cache', async () => {
      const copies = {
        spread: (req) => ({ ...req.headers })['x-theme'],
        entries: (req) => Object.fromEntries(Object.entries(req.headers))['x-theme'],
        json: (req) => JSON.parse(JSON.stringify(req.headers))['x-theme'],
        inspect: (req) => /dark/.exec(inspect(req.headers))[0],
        raw: (req) => req.rawHeaders.find((text) => text === 'dark'),
      };
      const { client } = await site({ ttl: 60 }, (req) => ({
        body: copies[req.url.slice(1)](req),
      }));
      for (const way in copies) {
        const first = await client.raw(`/${way}`, { ...DARK, 'X-Other': '1' });
        const second = await client.raw(`/${way}`, { ...DARK, 'X-Other': '2' });
        expect([way, seen(first), seen(second)]).toEqual([way, 'stored dark', 'hit dark']);
      }
    });

    test("a read of Fetch headers that are not the request's", async () => {
      const { client } = await site({ ttl: 60 }, (req) => {
        inFetchHeaders(req).set('x-theme', 'none');
        return { body: new Headers({ 'X-Theme': 'blue' }).get('x-theme') };
      });
      expect(await answers(client, DARK, LIGHT)).toEqual(['stored blue', 'hit blue']);
    });

    test('what earlier middleware reads, before the handler or as the head leaves', async () => {
      const upstream = (req, res) => {
        const { writeHead } = res;
        res.setHeader('X-Before', req.headers['x-theme']);
        res.writeHead = (...args) => {
          res.setHeader('X-After', req.headers['x-theme']);
          return writeHead.apply(res, args);
        };
      };
      const { client } = await site(
        { ttl: 60, ...steeredBy('x-theme') },
        () => ({ body: 'same' }),
        upstream,
      );
      await client.raw('/', DARK);
      const res = await client.raw('/', LIGHT);
      expect([outcome(res), res.headers['x-before'], res.headers['x-after']]).toEqual([
        'hit',
        'light',
        'light',
      ]);
    });

    test('what is read after the end of the body', async () => {
      const { client } = await site({ ttl: 60 }, (req, res) => {
        res.end('same');
        void req.headers['x-theme'];
      });
      expect(await answers(client, DARK, LIGHT)).toEqual(['stored same', 'hit same']);
    });

    test.each([[false], [{ ignore: ['X-Theme'] }], [{ ignore: ['x-*'] }]])(
      'what autoVary: %j leaves out',
      async (autoVary) => {
        const { client } = await site({ ttl: 60, autoVary }, themed);
        expect(await answers(client, DARK, LIGHT)).toEqual(['stored dark', 'hit dark']);
      },
    );
  });

  describe('the traces of earlier middleware', () => {
    const greeting = (req) => ({ body: req.greeting });
    const [DE, EN] = [{ 'Accept-Language': 'de' }, { 'Accept-Language': 'en' }];

    test('its Content-Language selects the entry', async () => {
      const { client } = await site({ ttl: 60 }, greeting, (req, res) => {
        const language = req.headers['accept-language'].slice(0, 2);
        req.greeting = language === 'de' ? 'Hallo' : 'Hello';
        res.setHeader('Content-Language', language);
      });
      expect(await answers(client, DE, EN, { 'Accept-Language': 'de-AT' })).toEqual([
        'stored Hallo',
        'stored Hello',
        'hit Hallo',
      ]);
    });

    test('so does a Vary that it sets for only some requests', async () => {
      const { client } = await site({ ttl: 60 }, greeting, (req, res) => {
        req.greeting = req.headers['accept-language'] === 'de' ? 'Hallo' : 'Hello';
        if (req.headers['accept-language']) res.setHeader('Vary', 'Accept-Language');
      });
      expect(await answers(client, {}, DE, DE)).toEqual([
        'stored Hello',
        'stored Hallo',
        'hit Hallo',
      ]);
    });
  });

  test('a header that splits a URL into hundreds of variants is reported once', async () => {
    const { client, cache } = await site({ ttl: 60 }, (req) => ({
      body: String(!!req.headers['user-agent'] && !!req.headers['x-theme']),
    }));
    const errors = record(cache, 'error');
    const visit = (number) => client.raw('/page?secret', { ...DARK, 'User-Agent': `b/${number}` });
    for (let number = 0; number < 210; number += 10) {
      await Promise.all(Array.from({ length: 10 }, (_item, index) => visit(number + index)));
    }
    expect(errors).toMatchObject([{ code: 'TAGSTAMP_TOO_MANY_VARIANTS' }]);
    expect(errors[0].message).toMatch(/^'\/page' .*autoVary: \{ ignore: \['user-agent'\] \}/);
    expect(await outcomes(client, '/other', DARK)).toEqual(['stored', 'hit']);
  });
});
