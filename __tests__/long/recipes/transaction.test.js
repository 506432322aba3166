const { serveScript } = require('../../support/fleet');
const { outcome } = require('../../support/http');

const seen = (res) => [outcome(res), res.body];

test('a commit invalidates, and a rollback does not', async () => {
  const client = await serveScript('programs/transaction-recipe');
  const stock = async () => [
    ...seen(await client.get('/stock/north')),
    ...seen(await client.get('/stock/south')),
  ];

  await stock();
  await client.request('post', '/moves/north/south').expect(204);
  expect(await stock()).toEqual(['stored', { count: 0 }, 'stored', { count: 1 }]);
  await client.request('post', '/moves/north/south').expect(500);
  expect(await stock()).toEqual(['hit', { count: 0 }, 'hit', { count: 1 }]);
}, 120_000);
