const { counting, onEachAdapter } = require('../support/adapters');
const { outcomes } = require('../support/http');

const only = ['connect.sid', 'remember_*'];

onEachAdapter(({ site }) => {
  test('only the listed cookies make a request personal', async () => {
    const { client } = await site({ ttl: 60, cookies: { only } }, counting());
    const withCookie = (Cookie) => outcomes(client, '/', { Cookie }, 1);
    expect(await withCookie('_ga=1; consent=yes')).toEqual(['stored']);
    expect(await withCookie('other=connect.sid')).toEqual(['hit']);
    expect(await withCookie('_ga=1; connect.sid=s')).toEqual(['cookie']);
    expect(await withCookie('remember_me=1')).toEqual(['cookie']);
  });

  test.each([
    ['a response that sets any cookie is not stored', undefined, 'theme=1', 'set-cookie'],
    ['unless ignore names it', ['theme'], 'theme=1', 'stored'],
    ['and only does not', ['*'], 'connect.sid=s', 'set-cookie'],
  ])('%s', async (_name, ignore, cookie, expected) => {
    const handler = counting({ 'Set-Cookie': cookie });
    const { client } = await site({ ttl: 60, cookies: { only, ignore } }, handler);
    expect(await outcomes(client, '/', {}, 1)).toEqual([expected]);
  });
});
