const { outcome, serve } = require('../../support/http');

const seen = (res) => [outcome(res), res.body];

test('users share a page only with those who have the same roles', async () => {
  const roles = { ann: ['editor', 'staff'], bob: ['staff', 'editor'], cy: ['staff'] };
  const users = {
    authenticate: (req) => req.body.name,
    rolesOf: (id) => roles[id],
    dashboard: (list) => list.toSorted(),
  };
  const client = await serve(
    require('../../../examples/recipes/roles').createApp({ users, secret: 'test' }),
  );
  const cookies = {};
  for (const name in roles) {
    const res = await client.request('post', '/log-in').send({ name });
    cookies[name] = res.headers['set-cookie'][0].split(';')[0];
  }
  const as = async (name) => seen(await client.get('/dashboard', { Cookie: cookies[name] }));

  expect(await as('ann')).toEqual(['stored', ['editor', 'staff']]);
  expect(await as('bob')).toEqual(['hit', ['editor', 'staff']]);
  expect(await as('cy')).toEqual(['stored', ['staff']]);
  roles.ann = ['staff'];
  expect(await as('ann')).toEqual(['hit', ['staff']]);
  await client.request('get', '/dashboard').expect(401);
});
