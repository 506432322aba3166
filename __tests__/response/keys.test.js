const { counting, onEachAdapter } = require('../support/adapters');
const { outcome } = require('../support/http');
const { onEachStack } = require('../support/matrix');

onEachAdapter(({ site, adapter }) => {
  /** Which rendering each request gets. Equal numbers mean a shared entry. */
  async function renderings(policy, requests) {
    const { client } = await site({ ttl: 60, ...policy }, counting());
    const found = [];
    for (const request of requests)
      found.push(Number((await client.raw(...[request].flat())).text));
    return found;
  }

  test('requests that differ in anything that names the resource have separate entries', async () => {
    const requests = [
      ...['/?x=1%26y=2', '/?x=1&y=2', '/?y=2&x=1', '/?', '/', '/a', '/A', '/a/'],
      ['/', { Host: 'a.example' }],
      ['/', { Host: 'b.example' }],
      ['/b/c', { Host: 'a.example' }],
      // HTTP/2 itself refuses such a host.
      ...(adapter === 'node:http2' ? [] : [['/c', { Host: 'a.example/b' }]]),
      ['/', { 'X-Forwarded-Host': 'https' }],
      ['/', { 'X-Forwarded-Proto': 'https' }],
      ['/', { 'X-Forwarded-Host': 'a","b' }],
      ['/', { 'X-Forwarded-Host': 'a', 'X-Forwarded-Proto': 'b' }],
    ];
    const each = requests.map((_request, index) => index + 1);
    expect(await renderings({}, [...requests, ...requests])).toEqual([...each, ...each]);
  });

  test('`vary` puts request headers into the key', async () => {
    const requests = ['a', 'b', 'a'].map((tenant) => ['/', { 'x-tenant': tenant }]);
    expect(await renderings({ vary: ['X-Tenant'] }, [...requests, '/'])).toEqual([1, 2, 1, 3]);
  });

  test('`query.ignore` drops names, and the order of the others', async () => {
    const paths = ['/?a=1&b=2', '/?b=2&utm_source=x&a=1', '/', '/?utm%5Fid=1', '/?a=1%26b=2'];
    expect(await renderings({ query: { ignore: ['utm_*'] } }, paths)).toEqual([1, 1, 2, 2, 3]);
  });

  test("`query.only` keeps the order of one name's values", async () => {
    const paths = ['/?a=1&a=2', '/?z=9&a=1&a=2', '/?a=2&a=1'];
    expect(await renderings({ query: { only: ['a'] } }, paths)).toEqual([1, 1, 2]);
  });

  test('`query.only` keeps every spelling that a parser takes for the name', async () => {
    const paths = ['/', '/?p%61ge=2', '/?page[]=2', '/?[page]=2', '/?page%5Bx%5D=2', '/?pages=2'];
    expect(await renderings({ query: { only: ['page'] } }, paths)).toEqual([1, 2, 3, 4, 5, 1]);
  });

  test('a parameter that ignored ones push out of the parser does not stand for a real one', async () => {
    const paths = [`/?${'x=&'.repeat(1000)}page=2`, '/?page=2'];
    expect(await renderings({ query: { only: ['page'] } }, paths)).toEqual([1, 2]);
  });
});

onEachStack(({ express, start }) => {
  test('two routers that serve the same path have separate entries', async () => {
    const { client } = await start({ ttl: 60 }, (app, cache) => {
      const middleware = cache.express();
      for (const name of ['a', 'b']) {
        app.use(
          `/${name}`,
          express.Router().get('/list', middleware, (_req, res) => res.send(name)),
        );
      }
    });
    for (const expected of ['stored', 'hit']) {
      for (const name of ['a', 'b']) {
        const res = await client.get(`/${name}/list`);
        expect([res.text, outcome(res)]).toEqual([name, expected]);
      }
    }
  });
});
