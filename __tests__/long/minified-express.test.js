// A minifier takes the names by which Express's layers and sub-apps are recognised.
const { mkdtempSync, rmSync } = require('node:fs');
const { tmpdir } = require('node:os');
const path = require('node:path');
const { serveScript } = require('../support/fleet');

describe.each(['express4', 'express'])('a minified %s', (name) => {
  let outfile;
  beforeAll(() => {
    outfile = path.join(mkdtempSync(path.join(tmpdir(), 'tagstamp-minified-')), 'express.js');
    const options = { bundle: true, minify: true, platform: 'node', logLevel: 'error' };
    const esbuild = globalThis.requireOutsideSandbox('esbuild');
    return esbuild.build({ ...options, entryPoints: [require.resolve(name)], outfile });
  });
  afterAll(() => rmSync(path.dirname(outfile), { recursive: true }));

  test.each([
    ['two routers', 0],
    ['two routers', 50_000],
    ['one router in two others', 0],
    ['the same in a sub-app', 0],
  ])("with %s after %i other layers, gives no member the admin's page", async (LAYOUT, WARM_UP) => {
    const client = await serveScript('programs/minified-express', {
      EXPRESS: outfile,
      LAYOUT,
      WARM_UP,
    });
    for (const role of ['admin', 'admin', 'member', 'member', 'admin']) {
      await client.raw(`/as/${role}`);
      expect((await client.raw('/site/home')).text).toBe(role);
    }
  });
});
