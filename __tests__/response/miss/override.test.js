const { counting, onEachAdapter } = require('../../support/adapters');
const { outcome, outcomes } = require('../../support/http');

const POLICY = { ttl: 600, override: true };

onEachAdapter(({ site }) => {
  test.each([
    ['cache-control', 'no-store'],
    ['cache-control', 'private, no-cache, max-age=0, must-revalidate'],
    ['cache-control', 's-maxage=31536000'],
    ['expires', '0'],
  ])('ttl decides in spite of %s: %s, which the client still gets', async (name, value) => {
    const { client } = await site(POLICY, counting({ [name]: value }));
    await client.raw('/');
    const { headers } = await client.raw('/');
    expect(headers['cache-status']).toMatch(/hit; ttl=(59\d|600)$/);
    expect(headers[name]).toBe(value);
  });

  test('public is no longer leave to share', async () => {
    const { client } = await site(POLICY, counting({ 'Cache-Control': 'public, max-age=60' }));
    const member = { Cookie: 'user=ann' };
    expect(outcome(await client.raw('/', member))).toBe('cookie');
    expect(await outcomes(client, '/')).toEqual(['stored', 'hit']);
    expect(outcome(await client.raw('/', member))).toBe('cookie');
  });

  test.each([
    ['set-cookie', { 'Set-Cookie': 'a=1' }],
    ['csp-nonce', { 'Content-Security-Policy': "script-src 'nonce-a'" }],
    ['vary-star', { Vary: '*' }],
    ['status', { 'Cache-Control': 'max-age=60' }, 404],
  ])('the reason %s still applies', async (reason, headers, status = 200) => {
    const { client } = await site(POLICY, counting(headers, status));
    expect(await outcomes(client, '/')).toEqual([reason, reason]);
  });

  test('without a ttl, nothing is stored', async () => {
    const { client } = await site({ override: true }, counting({ 'Cache-Control': 'max-age=60' }));
    expect(await outcomes(client, '/')).toEqual(['no-ttl', 'no-ttl']);
  });
});
