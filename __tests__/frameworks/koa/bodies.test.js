const { Readable } = require('node:stream');
const { text } = require('node:stream/consumers');
const compress = require('koa-compress');
const { expectEachCoding } = require('../../support/codings');
const { decoded, outcome, outcomes } = require('../../support/http');
const { afterwards, onEachKoa } = require('../../support/koa');
const { next } = require('../../support/sync');

const LONG = 'é'.repeat(2000);
const streamOf = (...chunks) => Readable.from(chunks, { objectMode: false });

const HANDLERS = {
  'an object': (ctx) => (ctx.body = { long: LONG, at: new Date(0), none: undefined }),
  'a list': (ctx) => (ctx.body = [1, null]),
  'a number': (ctx) => (ctx.body = 0),
  'a string': (ctx) => (ctx.body = `<p>${LONG}`),
  'an empty string': (ctx) => (ctx.body = ''),
  'a string with no type': (ctx) => void [(ctx.body = 'bare'), ctx.remove('Content-Type')],
  'a Buffer': (ctx) => Object.assign(ctx, { body: Buffer.from(LONG), type: 'text/csv' }),
  'a stream': (ctx) => Object.assign(ctx, { body: streamOf('a', 'b'), type: 'text' }),
  'a stream of known length': (ctx) =>
    Object.assign(ctx, { body: streamOf('ab'), type: 'text', length: 2 }),
  'a Blob': (ctx) => (ctx.body = new Blob([LONG], { type: 'text/x-blob' })),
  null: (ctx) => (ctx.body = null),
  'null with a 200': (ctx) => Object.assign(ctx, { body: null, status: 200 }),
  'a status alone': (ctx) => Object.assign(ctx, { status: 203, message: 'Fine' }),
  nothing: () => {},
};

/** Koa 2 takes these for objects, and so never reads them. */
const OF_KOA_3 = {
  'a web stream': (ctx) => (ctx.body = new Blob([LONG]).stream()),
  'a Response': (ctx) => {
    ctx.body = new Response(LONG, { status: 203, headers: { 'X-Own': 'first' } });
    ctx.set('X-Own', 'second');
  },
};

const kindOf = (body) =>
  body instanceof Readable ? 'stream' : Object.prototype.toString.call(body);

const UPSTREAM = {
  'nothing upstream': (_ctx, next) => next(),
  'koa-compress upstream': compress(),
  'an upstream reader': afterwards((ctx) =>
    ctx.set('X-Seen', `${kindOf(ctx.body)} ${ctx.status} ${ctx.type}`),
  ),
  'an upstream envelope': afterwards(async (ctx) => {
    const data = ctx.body instanceof Readable ? await text(ctx.body) : ctx.body;
    ctx.body = { data, id: ctx.get('X-Id') };
    ctx.type = 'json';
  }),
};

function visible(res) {
  const {
    age,
    etag,
    date,
    'cache-status': _,
    'content-length': length,
    'transfer-encoding': framing,
    ...headers
  } = res.headers;
  return [res.status, res.statusMessage, headers, decoded(res)];
}

onEachKoa(({ start, plain, koa }) => {
  const OPTIONS = { ttl: 60, statuses: [200, 203, 204, 404] };

  /** Compares three requests with the uncached application's answers, and returns the outcomes. */
  async function expectAsUncached(build, options = OPTIONS) {
    const [cached, uncached] = [await start(options, build), await plain(build)];
    const found = [];
    for (const [id, coding] of ['gzip', 'gzip', 'identity'].entries()) {
      const headers = { 'X-Id': String(id), 'Accept-Encoding': coding };
      const res = await cached.client.raw('/', headers);
      expect(visible(res)).toEqual(visible(await uncached.client.raw('/', headers)));
      found.push(outcome(res));
    }
    expect(cached.errors.map(String)).toEqual(uncached.errors.map(String));
    return found;
  }

  describe.each(Object.keys(UPSTREAM))('with %s', (name) => {
    test.each(Object.keys(HANDLERS))('%s is as without the cache', async (body) => {
      const found = await expectAsUncached((cached) => [UPSTREAM[name], cached, HANDLERS[body]]);
      // Giving a body to a response that had none changes its status, and then it is not stored.
      const isReplaced = name.includes('envelope') && body === 'nothing';
      expect(found).toEqual(isReplaced ? ['status', 'status', 'status'] : ['stored', 'hit', 'hit']);
    });
  });

  test.each(Object.keys(OF_KOA_3))(
    '%s is as without the cache, and a hit where Koa reads it',
    async (body) => {
      const found = await expectAsUncached((cached) => [cached, OF_KOA_3[body]]);
      expect(found.includes('hit')).toBe(koa === 'Koa 3');
    },
  );

  test.each(['an object', 'a string', 'a Buffer', 'a stream'])(
    '%s is as without the cache, with koa-compress after it',
    async (body) => {
      const found = await expectAsUncached((cached) => [cached, compress(), HANDLERS[body]]);
      expect(found).toEqual(['stored', 'hit', 'stored']);
    },
  );

  test.each([404, 500])(
    'ctx.throw(%i) is as without the cache, and is not stored',
    async (status) => {
      const found = await expectAsUncached((cached) => [cached, (ctx) => ctx.throw(status, 'no')]);
      expect(found).not.toContain('hit');
    },
  );

  test.each(['before', 'after'])(
    'ctx.respond = false, set %s writing, is as without the cache',
    async (when) => {
      const handler = async (ctx) => {
        if (when === 'before') ctx.respond = false;
        ctx.res.writeHead(200, { 'X-Own': 'yes' }).end('by hand');
        ctx.respond = false;
      };
      const found = await expectAsUncached((cached) => [
        UPSTREAM['an upstream envelope'],
        cached,
        handler,
      ]);
      expect(found).toEqual(['stored', 'hit', 'hit']);
    },
  );

  test('a body is not stored where the head has left before upstream middleware had its turn', async () => {
    const handler = (ctx) => void [(ctx.status = 200), ctx.flushHeaders(), (ctx.body = 'page')];
    expect(
      await expectAsUncached((cached) => [UPSTREAM['an upstream envelope'], cached, handler]),
    ).not.toContain('hit');
  });

  test('what a toJSON makes a string stays JSON', async () => {
    expect(
      await expectAsUncached((cached) => [cached, (ctx) => (ctx.body = new Date(0))]),
    ).toContain('hit');
  });

  test('an object that JSON cannot hold is left to upstream middleware', async () => {
    const fix = afterwards((ctx) => (ctx.body = String(ctx.body.big)));
    expect(
      await expectAsUncached((cached) => [fix, cached, (ctx) => (ctx.body = { big: 1n })]),
    ).not.toContain('hit');
  });

  test('a stream that fails is not stored', async () => {
    const body = new Readable({ read() {} });
    body.push('half');
    const { client, cache } = await start({ ttl: 60 }, (cached) => [
      cached,
      (ctx) => (ctx.body = body),
    ]);
    const miss = next(cache, 'miss');
    (await client.open('/')).on('error', () => {});
    body.destroy(new Error('boom'));
    expect((await miss).reason).toBe('incomplete');
  });

  test('a stream from which upstream takes a look and puts it back is not stored twice over', async () => {
    const peek = afterwards(
      ({ body }) =>
        new Promise((resolve) => body.once('readable', () => resolve(body.unshift(body.read(1))))),
    );
    const handler = (ctx) => (ctx.body = streamOf('abc'));
    expect(await expectAsUncached((cached) => [peek, cached, handler])).not.toContain('hit');
  });

  test.each([
    ['an object', () => ({ seen: [] }), (ctx) => ctx.body.seen.push(ctx.get('X-Id'))],
    ['a Buffer', () => Buffer.from('...'), (ctx) => ctx.body.write('x', Number(ctx.get('X-Id')))],
  ])('what upstream changes within %s stays with that request', async (_name, make, change) => {
    const found = await expectAsUncached((cached) => [
      afterwards(change),
      cached,
      (ctx) => (ctx.body = make()),
    ]);
    expect(found).toEqual(['stored', 'hit', 'hit']);
  });

  test('a body that upstream changes gets no ETag, range or coding of the stored one', async () => {
    const { client } = await start({ ttl: 60, compress: true }, (cached) => [
      afterwards((ctx) => ctx.get('X-Name') && (ctx.body += ctx.get('X-Name'))),
      cached,
      (ctx) => (ctx.body = LONG),
    ]);
    await outcomes(client, '/');
    const { etag } = (await client.raw('/')).headers;
    expect((await client.raw('/', { 'If-None-Match': etag })).status).toBe(304);
    for (const asked of [
      { 'If-None-Match': etag },
      { Range: 'bytes=0-1' },
      { 'Accept-Encoding': 'br' },
    ]) {
      const res = await client.raw('/', { ...asked, 'X-Name': 'Ann' });
      expect([outcome(res), res.status, res.headers.etag, res.text]).toEqual([
        'hit',
        200,
        undefined,
        `${LONG}Ann`,
      ]);
    }
  });

  test.each(['before', 'after'])(
    'nothing is compressed twice with koa-compress %s the cache',
    async (at) => {
      const { client } = await start({ ttl: 60, compress: true }, (cached) => [
        ...(at === 'before' ? [compress(), cached] : [cached, compress()]),
        (ctx) => (ctx.body = LONG),
      ]);
      await expectEachCoding(client, LONG);
    },
  );
});
