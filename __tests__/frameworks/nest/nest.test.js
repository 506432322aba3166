const { Readable } = require('node:stream');
const { setTimeout: sleep } = require('node:timers/promises');
const common = require('@nestjs/common');
const {
  APP_GUARD,
  APP_INTERCEPTOR,
  ApplicationConfig,
  ExternalContextCreator,
} = require('@nestjs/core');
const { finalize, map, timeout } = require('rxjs');
const { memoryStore } = require('tagstamp');
const { Cached, Invalidates, TagstampModule } = require('tagstamp/nest');
const { collected } = require('../../support/gc');
const { listen, outcome, outcomes } = require('../../support/http');
const { afterTest } = require('../../support/jest/cleanup');
const { controller, nestApp, nestModule, PLATFORMS, serveNest } = require('../../support/nest');
const { next, record, signal } = require('../../support/sync');

const { Get, Header, Headers, Next, Put, Req, Res, UseGuards, UseInterceptors, Version } = common;

const seen = (res) => `${outcome(res)} ${res.text ?? res.body}`;

function runCounter() {
  let runs = 0;
  return () => String(++runs);
}

describe.each(PLATFORMS)('Nest on %s', (platform, Platform) => {
  const site = (options, methods, { decorators = [], ...rest } = {}) =>
    serveNest(
      Platform,
      { ttl: '1h', ...options },
      { controllers: [controller(decorators, methods)], ...rest },
    );

  test("the report has a handler's whole pattern", async () => {
    const methods = { post: [Get('posts/:id'), Cached(), runCounter()] };
    const { cache, client } = await site({}, methods, {
      prepare: (app) => app.setGlobalPrefix('api'),
    });
    await outcomes(client, '/api/posts/1');
    expect(cache.report().routes).toMatchObject([{ route: '/api/posts/:id', hits: 1, misses: 1 }]);
  });

  test("a memo that is made before Nest starts gives its tags to a handler's response", async () => {
    let load;
    const useFactory = (cache) => (load = cache.memo('load', runCounter()));
    const { CACHE } = require('../../../dist/frameworks/nest/decorators');
    const providers = [{ provide: 'load', inject: [CACHE], useFactory }];
    const { cache, client } = await site(
      {},
      { page: [Get(), Cached(), () => load()] },
      { providers },
    );
    const before = [seen(await client.raw('/')), seen(await client.raw('/'))];
    await cache.invalidate('memo:load');
    expect([...before, seen(await client.raw('/'))]).toEqual(['stored 1', 'hit 1', 'stored 2']);
  });

  test('one that is made later keeps responses from being stored, and says so', async () => {
    const { cache, client } = await site({}, { page: [Get(), Cached(), () => load()] });
    const [errors, load] = [record(cache, 'error'), cache.memo('load', runCounter())];
    expect(seen(await client.raw('/'))).toBe('skip 1');
    expect(errors).toMatchObject([{ message: expect.stringContaining('ambient: true') }]);
  });

  test.each([
    ['/none', 404],
    ['/refused', 403],
    ['/uncached', 200],
  ])('a request for %s, whose headers a logger copies, is freed', async (path, status) => {
    let request;
    function log(req, _res, next) {
      JSON.stringify(req.headers);
      request = new WeakRef(req);
      next();
    }
    const refusing = UseGuards({ canActivate: () => false });
    const { client } = await site(
      {},
      {
        refused: [Get('refused'), Cached(), refusing, runCounter()],
        uncached: [Get('uncached'), runCounter()],
      },
      {
        prepare: (app) =>
          platform === 'Express'
            ? app.use(log)
            : app
                .getHttpAdapter()
                .getInstance()
                .addHook('onRequest', (it, reply, done) => log(it.raw, reply, done)),
      },
    );
    const headers = { 'X-App-Version': '1', Connection: 'close' };
    expect((await client.raw(path, headers)).status).toBe(status);
    expect(await collected(request)).toBe(true);
  });

  test.each(['handler', 'controller', 'application'])(
    "the %s's guard names the partition, and can refuse a stored page",
    async (place) => {
      const banned = new Set();
      const guard = {
        canActivate(context) {
          const req = context.switchToHttp().getRequest();
          req.user = req.headers.authorization;
          return !banned.has(req.user);
        },
      };
      const on = (name, item) => (place === name ? [item] : []);
      const cached = Cached({ partition: (req) => req.user });
      const { client } = await site(
        {},
        { me: [Get(), cached, ...on('handler', UseGuards(guard)), [Req()], (req) => req.user] },
        {
          decorators: on('controller', UseGuards(guard)),
          providers: on('application', { provide: APP_GUARD, useValue: guard }),
        },
      );
      const get = (Authorization) => client.raw('/', { Authorization });
      expect([await get('ann'), await get('bob'), await get('ann')].map(seen)).toEqual([
        'stored ann',
        'stored bob',
        'hit ann',
      ]);
      banned.add('ann');
      expect((await get('ann')).status).toBe(403);
    },
  );

  test('interceptors shape the entry once, and none runs on a hit', async () => {
    const log = [];
    const wrapping = (name) => ({
      intercept(_context, handler) {
        log.push(name);
        return handler.handle().pipe(
          map((value) => ({ [name]: value })),
          finalize(() => log.push('done')),
        );
      },
    });
    const { client } = await site(
      {},
      {
        page: [
          Get(),
          UseInterceptors(wrapping('own')),
          Cached(),
          Header('X-Own', '1'),
          () => new Date(0),
        ],
      },
      { providers: [{ provide: APP_INTERCEPTOR, useValue: wrapping('global') }] },
    );
    const [miss, hit] = [await client.raw('/'), await client.raw('/')];
    expect(miss.text).toBe('{"global":{"own":"1970-01-01T00:00:00.000Z"}}');
    expect([seen(hit), hit.headers['x-own'], hit.headers['content-type']]).toEqual([
      `hit ${miss.text}`,
      '1',
      miss.headers['content-type'],
    ]);
    expect(log).toEqual(['global', 'own', 'done', 'done']);
  });

  test("only decorated handlers are cached, with the strategy's, the controller's and their own policy", async () => {
    const strategies = { post: { route: '/api/posts/:id', tags: ['posts'] } };
    const { cache, client } = await serveNest(
      Platform,
      { ttl: '1h', strategies },
      {
        controllers: [
          controller([Cached({ ttl: 9, tags: ['blog'] })], {
            post: [Get('posts/:id'), Cached({ ttl: 5, tags: ['post:{id}'] }), runCounter()],
          }),
          controller([], { live: [Get('live'), runCounter()] }),
        ],
        prepare: (app) => app.setGlobalPrefix('api'),
      },
    );
    const stored = next(cache, 'store');
    expect(await outcomes(client, '/api/posts/1')).toEqual(['stored', 'hit']);
    const { ttl, tags } = await stored;
    expect([ttl, tags]).toEqual([
      5,
      expect.arrayContaining(['posts', 'blog', 'post:1', 'route:/api/posts/:id']),
    ]);
    expect(await outcomes(client, '/api/live')).toEqual([undefined, undefined]);
  });

  test('a write invalidates its path and its @Invalidates, unless it fails', async () => {
    const refuse = () => Promise.reject(new common.BadRequestException());
    const { cache, client } = await site(
      {},
      {
        plain: [Put('plain'), () => 'saved'],
        post: [
          Put('posts/:id'),
          Invalidates('post:{id}'),
          Invalidates((req) => [req.query.also]),
          () => 'saved',
        ],
        bad: [Put('bad'), refuse],
      },
      { decorators: [Invalidates(['all'])] },
    );
    const events = record(cache, 'invalidate');
    for (const path of ['/plain', '/posts/1?also=list', '/bad']) await client.request('put', path);
    expect(events.map(({ tags }) => tags.sort())).toEqual([
      ['all', 'path:/plain'],
      ['all', 'list', 'path:/posts/1', 'post:1'],
    ]);
  });

  test('a write without any decorator invalidates its path', async () => {
    const { client } = await site(
      {},
      { show: [Get(), Cached(), runCounter()], save: [Put(), () => ''] },
    );
    await client.raw('/');
    await client.request('put', '/').expect(200);
    expect(seen(await client.raw('/'))).toBe('stored 2');
  });

  test('versions of one URL have their own entries, the same in every process', async () => {
    const store = memoryStore();
    const start = () =>
      serveNest(
        Platform,
        { ttl: 60, store },
        {
          controllers: ['1', '2'].map((version) =>
            controller([Cached()], { page: [Get(), Version(version), () => version] }),
          ),
          prepare: (app) =>
            app.enableVersioning({ type: common.VersioningType.HEADER, header: 'X-V' }),
        },
      );
    const get = async ({ client }, version) =>
      seen(await client.raw('/', { Host: 'shop', 'X-V': version }));
    const [one, other] = [await start(), await start()];
    expect([
      await get(one, '1'),
      await get(one, '2'),
      await get(other, '2'),
      await get(other, '1'),
    ]).toEqual(['stored 1', 'stored 2', 'hit 2', 'hit 1']);
  });

  test('@Headers() selects the entry, and services and interceptors tag it', async () => {
    const intercept = (_context, handler) => (cache.dependsOn('menu'), handler.handle());
    async function page(language, res) {
      await Promise.resolve();
      cache.dependsOn('words');
      cache.tag(res, 'own');
      return language;
    }
    const { cache, client } = await site(
      { ambient: true },
      { page: [Get(), Cached(), [Headers('x-language'), Res({ passthrough: true })], page] },
      { providers: [{ provide: APP_INTERCEPTOR, useValue: { intercept } }] },
    );
    const stores = record(cache, 'store');
    const found = [];
    for (const language of ['en', 'fr', 'en'])
      found.push(seen(await client.raw('/', { 'X-Language': language })));
    expect(found).toEqual(['stored en', 'stored fr', 'hit en']);
    expect(stores[1].tags).toEqual(expect.arrayContaining(['menu', 'words', 'own']));
  });

  test("a stale page replaces an exception's", async () => {
    let runs = 0;
    function aged(res) {
      if (++runs > 1) throw new Error('down');
      res.header('Cache-Control', 'max-age=60, stale-if-error=600').header('Age', '100');
      return { a: 1 };
    }
    const { client } = await site(
      {},
      { aged: [Get(), Cached(), [Res({ passthrough: true })], aged] },
    );
    await client.raw('/');
    expect(await client.raw('/')).toMatchObject({ status: 200, text: '{"a":1}' });
  });

  test.each(['handler', 'file'])('half a page is not stored, if the %s fails', async (what) => {
    function half(res) {
      (res.hijack?.().raw ?? res).write('half');
      throw new Error('down');
    }
    async function* chunks() {
      yield 'half';
      await sleep(20);
      throw new Error('down');
    }
    const { cache, client } = await site(
      {},
      {
        handler: [Get('handler'), Cached(), [Res()], half],
        file: [Get('file'), Cached(), () => new common.StreamableFile(Readable.from(chunks()))],
      },
    );
    const missed = next(cache, 'miss');
    await client.raw(`/${what}`).catch(() => {});
    expect((await missed).reason).toBe('incomplete');
  });

  test.each(['handler', 'application'])(
    "a 200 from the %s's exception filter is not stored",
    async (place) => {
      const filter = { catch: (_error, host) => host.getArgs()[1].status(200).send({ code: 500 }) };
      const filters = place === 'handler' ? [common.UseFilters(filter)] : [];
      const prepare = (app) => place === 'application' && app.useGlobalFilters(filter);
      const fail = () => Promise.reject(new Error('down'));
      const { client } = await site({}, { page: [Get(), Cached(), ...filters, fail] }, { prepare });
      expect(await outcomes(client, '/')).toEqual(['other-route', 'other-route']);
    },
  );

  test.each(['handler', 'controller', 'application', 'module'])(
    "nor is a filter's 200 for the exception of the %s's interceptor",
    async (place) => {
      const filter = { catch: (_error, host) => host.getArgs()[1].status(200).send({ code: 500 }) };
      const limit = { intercept: (_context, handler) => handler.handle().pipe(timeout(1)) };
      const at = (where, ...values) => (place === where ? values : []);
      const hang = () => new Promise(() => {});
      const { client } = await site(
        {},
        { page: [Get(), Cached(), ...at('handler', UseInterceptors(limit)), hang] },
        {
          decorators: at('controller', UseInterceptors(limit)),
          providers: at('module', { provide: APP_INTERCEPTOR, useValue: limit }),
          prepare: (app) =>
            app.useGlobalFilters(filter).useGlobalInterceptors(...at('application', limit)),
        },
      );
      expect(await outcomes(client, '/')).toEqual(['other-route', 'other-route']);
    },
  );

  test("a controller's @Invalidates() keeps its other tags where one lacks its parameter", async () => {
    const { cache, client } = await site(
      {},
      { list: [Get(), Cached({ tags: ['list'] }), runCounter()], add: [Put('new'), () => ''] },
      { decorators: [Invalidates(['item:{id}', 'list'])] },
    );
    const errors = record(cache, 'error');
    await client.raw('/');
    await client.request('put', '/new').expect(200);
    expect(seen(await client.raw('/'))).toBe('stored 2');
    expect(errors).toMatchObject([{ code: 'TAGSTAMP_UNKNOWN_PARAMETER' }]);
  });

  test("a guard's token makes a request personal", async () => {
    const guard = {
      canActivate: (context) =>
        (context.getArgs()[0].user = context.getArgs()[0].headers['x-token']),
    };
    const { client } = await site(
      {},
      { me: [Get(), Cached(), UseGuards(guard), [Req()], (req) => req.user] },
    );
    for (const user of ['ann', 'bob'])
      expect(seen(await client.raw('/', { 'X-Token': user }))).toBe(`credential-header ${user}`);
  });

  test('a custom header that a guard reads selects the entry', async () => {
    const guard = {
      canActivate: (context) =>
        (context.getArgs()[0].tenant = context.getArgs()[0].headers['x-tenant-id']),
    };
    const page = [Get(), Cached(), UseGuards(guard), [Req()], (req) => req.tenant];
    const { client } = await site({}, { page });
    const pages = [];
    for (const tenant of ['a', 'b', 'a'])
      pages.push(seen(await client.raw('/', { 'X-Tenant-Id': tenant })));
    expect(pages).toEqual(['stored a', 'stored b', 'hit a']);
  });

  test('a Nest that hands out a copy of its interceptors is refused at start-up', async () => {
    const copying = jest.spyOn(ApplicationConfig.prototype, 'getGlobalInterceptors');
    copying.mockImplementation(() => []);
    afterTest(() => copying.mockRestore());
    await expect(nestApp(Platform, {}, {})).rejects.toThrow('the list of global interceptors');
  });

  test('a second import of the module is refused', async () => {
    const imports = [
      nestModule({
        imports: [TagstampModule.forRootAsync({ useFactory: () => ({}), inject: [] })],
      }),
    ];
    await expect(nestApp(Platform, {}, { imports })).rejects.toThrow('imported twice');
  });

  test('a request-scoped controller is cached like any other', async () => {
    const Pages = controller([Cached()], { page: [Get(), runCounter()] });
    common.Controller({ scope: common.Scope.REQUEST })(Pages);
    const { client } = await serveNest(Platform, { ttl: 60 }, { controllers: [Pages] });
    expect(await outcomes(client, '/')).toEqual(['stored', 'hit']);
  });

  test('forRootAsync takes its options from a provider, and shutdown closes the store', async () => {
    const [store, closed] = [memoryStore(), signal()];
    store.close = closed.fire;
    const settings = nestModule({ providers: [{ provide: 'TTL', useValue: 7 }], exports: ['TTL'] });
    const tagstamp = TagstampModule.forRootAsync({
      imports: [settings],
      inject: ['TTL'],
      useFactory: async (ttl) => ({ ttl, store }),
    });
    const { app, cache, client } = await serveNest(Platform, tagstamp, {
      controllers: [controller([Cached()], { page: [Get(), runCounter()] })],
    });
    const stored = next(cache, 'store');
    await client.raw('/', { Connection: 'close' });
    expect((await stored).ttl).toBe(7);
    await Promise.all([app.close(), closed]);
  });

  if (platform === 'Express') {
    test("what another handler answers after @Next() is not stored in front of that one's guard", async () => {
      let isOpen = true;
      const { client } = await site(
        {},
        {
          first: [Get(), Cached(), [Next()], (next) => next()],
          second: [Get(), UseGuards({ canActivate: () => isOpen }), () => 'guarded'],
        },
      );
      expect(seen(await client.raw('/'))).toBe('other-route guarded');
      isOpen = false;
      expect((await client.raw('/')).status).toBe(403);
    });
  } else {
    test('inject() meets the cache', async () => {
      const { app } = await nestApp(
        Platform,
        { ttl: 60 },
        { controllers: [controller([Cached()], { page: [Get(), runCounter()] })] },
      );
      expect([await app.inject('/'), await app.inject('/')].map(seen)).toEqual([
        'stored 1',
        'hit 1',
      ]);
    });
  }
});

test("Nest's decorators and module name a mistake", () => {
  expect(() => Cached({ tll: 60 })).toThrow(/@Cached\(\).*tll.*ttl/);
  expect(() => Cached(class Pages {})).toThrow('@Cached needs parentheses');
  expect(() => Invalidates()).toThrow('@Invalidates(): invalidates');
  expect(() => Invalidates('a', 'b')).toThrow('as one list');
  expect(() => TagstampModule.forRootAsync({ useClass: Object })).toThrow('useClass');
  expect(() => TagstampModule.forRootAsync({})).toThrow('useFactory');
});

test('Nest refuses the decorators on a provider, and on a handler that is called outside HTTP', async () => {
  const [[, Platform]] = PLATFORMS;
  const methods = () => ({ save: [Invalidates(['posts']), () => 'saved'], other: [() => 'done'] });
  const Resolver = controller([], methods(), class Resolver {});
  await expect(nestApp(Platform, {}, { providers: [Resolver] })).rejects.toThrow(
    /Resolver has .* cache.invalidate/,
  );

  const Pages = controller([], methods());
  const { app } = await nestApp(Platform, {}, { controllers: [Pages] });
  const [creator, pages] = [app.get(ExternalContextCreator), app.get(Pages)];
  const call = (name) => creator.create(pages, pages[name], name, ...Array(5), 'rpc')();
  await expect(call('save')).rejects.toThrow('Pages has');
  expect(await call('other')).toBe('done');
});

test('Nest refuses @Invalidates for a safe method, but not on its controller or beside @All', async () => {
  const [[, Platform]] = PLATFORMS;
  const start = (...args) => nestApp(Platform, {}, { controllers: [controller(...args)] });
  for (const safe of ['Get', 'Head', 'Options', 'Search'])
    await expect(
      start([], { leave: [common[safe](), Invalidates('a'), () => ''] }),
    ).rejects.toThrow(`.leave has @Invalidates() and answers ${safe.toUpperCase()},`);
  const methods = { show: [Get(), () => ''], any: [common.All('any'), Invalidates('b'), () => ''] };
  await expect(start([Invalidates('a')], methods)).resolves.toHaveProperty('app');
});

test('two Nest applications with one controller each use their own cache, or none', async () => {
  const [[, Platform]] = PLATFORMS;
  const controllers = [controller([Cached()], { page: [Get(), runCounter()] })];
  for (let count = 0; count < 2; count++) {
    const { client } = await serveNest(Platform, { ttl: 60 }, { controllers });
    expect(await outcomes(client, '/')).toEqual(['stored', 'hit']);
  }
  const { app } = await nestApp(Platform, undefined, { controllers });
  expect(await outcomes(await listen(app.getHttpServer()), '/')).toEqual([undefined, undefined]);
});
