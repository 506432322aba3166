// V8 cannot clone a proxy, and `req.headers` is one while the handler runs. Jest's sandbox has its own
// globals, so the application runs in a process of its own.
const { serveScript } = require('../support/fleet');
const { outcome } = require('../support/http');

test('the headers can be cloned and posted, and what cannot be cloned still throws', async () => {
  const client = await serveScript('programs/cloning');
  const answers = {};
  for (const way of ['whole', 'nested', 'posted', 'lines', 'function']) {
    const res = await client.raw(`/${way}`, { 'X-Theme': 'dark' });
    answers[way] = `${outcome(res)} ${res.text}`;
  }
  expect(answers).toEqual({
    whole: 'stored dark',
    nested: 'stored dark',
    posted: 'stored dark',
    lines: 'stored dark',
    function: 'stored DataCloneError',
  });
});
