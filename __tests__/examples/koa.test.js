const { afterTest } = require('../support/jest/cleanup');
const { clientOf, outcome, outcomes } = require('../support/http');
const { launch } = require('../support/processes');

test('an edited notice shows at once, alone and in the list', async () => {
  const { output, stop } = await launch(
    process.execPath,
    [require.resolve('../../examples/koa/server')],
    {
      env: { PORT: '0' },
      ready: /PUT .*\n/,
    },
  );
  afterTest(stop);
  const board = clientOf(Number(/127\.0\.0\.1:(\d+)/.exec(output)[1]));
  for (const path of ['/notices', '/notices/1']) {
    expect(await outcomes(board, path)).toEqual(['stored', 'hit']);
  }

  await board.request('put', '/notices/1').type('text').send('Mended.').expect(204);
  expect((await board.get('/notices/1')).body).toEqual({ request: 5, data: { text: 'Mended.' } });
  await board.get('/notices');
  const list = await board.get('/notices');
  expect([outcome(list), list.body]).toEqual(['hit', { request: 7, data: { 1: 'Mended.' } }]);
});
