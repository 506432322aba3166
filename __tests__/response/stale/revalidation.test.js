const { PassThrough, Readable } = require('node:stream');
const { counting, onEachAdapter } = require('../../support/adapters');
const { outcome, outcomes } = require('../../support/http');
const { next, record } = require('../../support/sync');

const MODIFIED = 'Wed, 01 Jan 2025 00:00:00 GMT';
const seen = (res) => `${res.status} ${outcome(res)} ${res.text}`.trim();

onEachAdapter(({ site }) => {
  /** A handler that answers its own conditions, and notes what it was asked. */
  async function versioned(options, page, confirmation = {}) {
    const data = { version: 1, asked: [] };
    const running = await site(options, (req, res, { cache }) => {
      const ETag = `"v${data.version}"`;
      data.asked.push(req.headers['if-none-match']);
      if (req.headers['if-none-match'] === ETag)
        return { status: 304, headers: { ETag, ...confirmation } };
      cache.tag(res, 'data');
      return { headers: { ETag, ...page }, body: Readable.from(['v', String(data.version)]) };
    });
    return { ...running, data };
  }

  test('the cache fills though every client has the page, and tells them when it changes', async () => {
    const { client, cache, data } = await versioned({ ttl: 60 });
    const ask = async () => seen(await client.raw('/', { 'If-None-Match': '"v1"' }));
    expect([await ask(), await ask()]).toEqual(['304 stored', '304 hit']);
    expect(seen(await client.raw('/'))).toBe('200 hit v1');
    data.version = 2;
    await cache.invalidate('data');
    expect([await ask(), await ask()]).toEqual(['200 stored v2', '200 hit v2']);
  });

  test("once a page is known to be uncacheable, the handler gets the client's conditions", async () => {
    const { client, data } = await versioned({ ttl: 60 }, { 'Cache-Control': 'private' });
    for (let round = 0; round < 3; round++) {
      expect((await client.raw('/', { 'If-None-Match': '"v1"' })).status).toBe(304);
    }
    expect(data.asked).toEqual([undefined, '"v1"', '"v1"']);
  });

  describe('a stale entry', () => {
    const STALE = {
      'Cache-Control': 'max-age=0',
      'Content-Type': 'text/x-page',
      'X-Kept': 'old',
      'X-Changed': 'old',
    };

    test("is confirmed by the handler's 304, whose headers it takes", async () => {
      const confirmation = {
        'Cache-Control': 'max-age=60',
        'X-Changed': 'new',
        'Content-Encoding': 'x',
      };
      const { client, cache, data } = await versioned({}, STALE, confirmation);
      const first = await client.raw('/');
      for (const expected of [/^tagstamp; fwd=stale; fwd-status=304; stored$/, /hit/]) {
        const { status, text, headers } = await client.raw('/');
        expect([status, text, headers['content-encoding']]).toEqual([200, 'v1', undefined]);
        expect(headers).toMatchObject({
          'cache-status': expect.stringMatching(expected),
          'content-type': first.headers['content-type'],
          'x-kept': 'old',
          'x-changed': 'new',
        });
      }
      // The 304 did not get as far as tagging.
      await cache.invalidate('data');
      await client.raw('/');
      expect(data.asked).toEqual([undefined, '"v1"', undefined]);
    });

    test('is replaced where it has changed', async () => {
      const { client, data } = await versioned({}, STALE);
      await client.raw('/');
      data.version = 2;
      expect(seen(await client.raw('/', { 'If-None-Match': '"v1"' }))).toBe('200 stored v2');
      expect(seen(await client.raw('/', { 'If-None-Match': '"v2"' }))).toBe('304 stored');
      expect(seen(await client.raw('/', { 'If-None-Match': '"v1"' }))).toBe('200 stored v2');
      expect(data.asked).toEqual([undefined, '"v1"', '"v2"', '"v2"']);
    });

    test('is confirmed by its Last-Modified', async () => {
      const { client } = await site({}, (req, _res, { run }) => ({
        status: req.headers['if-modified-since'] === MODIFIED ? 304 : 200,
        headers: { 'Cache-Control': 'max-age=0', 'Last-Modified': MODIFIED },
        body: String(run),
      }));
      await client.raw('/');
      expect(seen(await client.raw('/'))).toBe('200 stored 1');
    });

    test('is not stored again where the 304 sets a cookie, which its own client gets', async () => {
      const { client, data } = await versioned({}, STALE, {
        'Set-Cookie': 'sid=1',
        'Cache-Control': 'max-age=60',
      });
      await client.raw('/');
      const res = await client.raw('/');
      expect([seen(res), res.headers['set-cookie']]).toEqual(['200 set-cookie v1', ['sid=1']]);
      await client.raw('/');
      expect(data.asked).toEqual([undefined, '"v1"', undefined]);
    });

    test('keeps its Vary where the 304 names less', async () => {
      const confirmation = { Vary: 'X-B', 'Cache-Control': 'max-age=60' };
      const { client } = await versioned({}, { ...STALE, Vary: 'X-A, X-B' }, confirmation);
      expect(await outcomes(client, '/', { 'X-A': '1' }, 3)).toEqual(['stored', 'stored', 'hit']);
      expect(outcome(await client.raw('/', { 'X-A': '2' }))).toBe('stored');
    });
  });

  test('no-cache has the handler confirm each use, and is not written anew for that', async () => {
    const { client, cache, data } = await versioned(
      { staleWhileRevalidate: 60 },
      { 'Cache-Control': 'no-cache, max-age=60' },
    );
    const [stored, stores] = [next(cache, 'store'), record(cache, 'store')];
    for (let round = 0; round < 3; round++) expect((await client.raw('/')).text).toBe('v1');
    await stored;
    expect([data.asked, stores.length]).toEqual([[undefined, '"v1"', '"v1"'], 1]);
  });

  test.each([
    ['Accept-Language', 'en-GB,de;q=0.5', 'EN-gb , de ; q=0.5', 'hit'],
    ['Accept-Language', 'en, de', 'de, en', 'stored'],
    ['Accept', 'text/html,*/*', 'text/html, */*', 'hit'],
    ['Accept', 'a/b;c="d,e"', 'a/b;c="d, e"', 'stored'],
    ['X-Own', 'a,b', 'a, b', 'stored'],
  ])('varying on %s, %s and then %s give: %s', async (name, first, second, expected) => {
    const { client } = await site({ ttl: 60 }, counting({ Vary: name }));
    await client.raw('/', { [name]: first });
    expect(outcome(await client.raw('/', { [name]: second }))).toBe(expected);
  });

  test('a hit gives one range of its body', async () => {
    const headers = { ETag: '"1"', 'Last-Modified': MODIFIED };
    const { client, runs } = await site({ ttl: 60 }, () => ({ headers, body: '0123456789' }));
    await client.raw('/');
    const WHOLE = [200, '0123456789', undefined];
    for (const [asked, expected] of [
      [{ Range: 'bytes=2-4' }, [206, '234', 'bytes 2-4/10']],
      [{ Range: 'bytes=8-99' }, [206, '89', 'bytes 8-9/10']],
      [{ Range: 'bytes=-1' }, [206, '9', 'bytes 9-9/10']],
      [{ Range: 'bytes=-99' }, WHOLE],
      [{ Range: 'bytes=10-' }, [416, '', 'bytes */10']],
      [{ Range: 'bytes=0-1,5-6' }, WHOLE],
      [{ Range: 'bytes=x' }, WHOLE],
      [{ Range: 'items=0-1' }, WHOLE],
      [{ Range: 'bytes=0-0', 'If-Range': '"1"' }, [206, '0', 'bytes 0-0/10']],
      [{ Range: 'bytes=0-0', 'If-Range': MODIFIED }, [206, '0', 'bytes 0-0/10']],
      [{ Range: 'bytes=0-0', 'If-Range': '"0"' }, WHOLE],
      [{ Range: 'bytes=0-0', 'If-Range': 'W/"1"' }, WHOLE],
      [{ Range: 'bytes=0-0', 'If-None-Match': '"1"' }, [304, '', undefined]],
    ]) {
      const res = await client.raw('/', asked);
      expect([asked, res.status, res.text, res.headers['content-range']]).toEqual([
        asked,
        ...expected,
      ]);
    }
    expect(runs()).toBe(1);
  });

  test.each([
    [200, { 'Accept-Ranges': 'none' }],
    [404, {}],
  ])('a %i with %j is not cut into ranges', async (status, headers) => {
    const { client } = await site({ ttl: 60, statuses: [status] }, () => ({
      status,
      headers,
      body: 'page',
    }));
    await client.raw('/');
    expect(seen(await client.raw('/', { Range: 'bytes=0-0' }))).toBe(`${status} hit page`);
  });

  test("a personal request's conditions go to the handler", async () => {
    const { client, data } = await versioned({ ttl: 60 });
    const res = await client.raw('/', { 'If-None-Match': '"v1"', Cookie: 'user=1' });
    expect([res.status, data.asked]).toEqual([304, ['"v1"']]);
  });

  test.each([
    ['is private', { 'Cache-Control': 'private' }],
    ['passes maxBodyBytes', {}],
  ])('a 304 does not wait for the end of a body that %s', async (_name, headers) => {
    const { client } = await site({ ttl: 60, maxBodyBytes: 5 }, () => {
      const body = new PassThrough();
      for (const chunk of ['one', 'two', 'three']) body.write(chunk);
      setImmediate(() => body.write('more'));
      return { headers: { ETag: '"1"', ...headers }, body };
    });
    expect((await client.raw('/', { 'If-None-Match': '"1"' })).status).toBe(304);
  });

  test("the cache's conditions are in rawHeaders too, where some frameworks read", async () => {
    const lines = [];
    const { client } = await site({}, (req) => {
      lines.push(req.rawHeaders.filter((text) => text.startsWith('"')));
      return { headers: { ETag: '"v1"', 'Cache-Control': 'no-cache' }, body: 'v1' };
    });
    await client.raw('/');
    await client.raw('/', { 'If-None-Match': '"other"' });
    expect(lines).toEqual([[], ['"v1"']]);
  });

  test("a 304 for the client's version does not confirm another", async () => {
    const { client } = await site({}, (_req, _res, { run }) =>
      run === 1
        ? { headers: { ETag: '"v1"', 'Cache-Control': 'no-cache' }, body: 'v1' }
        : { status: 304, headers: { ETag: '"v2"', 'Cache-Control': 'max-age=60' } },
    );
    await client.raw('/');
    expect(seen(await client.raw('/', { 'If-None-Match': '"v2"' }))).toBe('304 status');
  });
});
