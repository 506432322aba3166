// Follows docs/getting-started.md, with the page's own code, output and commands.
const { readFileSync } = require('node:fs');
const express = require('express');
const session = require('express-session');
const { tagstamp } = require('../support/cli');
const { compared } = require('../support/comparisons');
const { outcome, outcomes, serve } = require('../support/http');
const { closedAfterTest } = require('../support/matrix');

const PAGE = readFileSync(require.resolve('../../docs/getting-started.md'), 'utf8');
const blocks = (language) =>
  Array.from(PAGE.matchAll(new RegExp(`^\`{3}${language}\n(.*?)^\`{3}`, 'gms')), (it) => it[1]);

const [SET_UP, INVALIDATING_WRITE] = blocks('js');
const [NAME_COOKIES, TURN_ON] = blocks('diff');
const [COOKIE_REPORT, MISMATCH_REPORT] = blocks('text');
const [COMMANDS] = blocks('sh');

const FORGETFUL_WRITE = INVALIDATING_WRITE.replace(/.*cache\.invalidate.*\n/, '');
const VISITOR = { Cookie: '_ga=1' };

function patched(code, diff) {
  const without = (sign) =>
    diff.replace(new RegExp(`^[${sign}].*\n`, 'gm'), '').replace(/^./gm, '');
  expect(code).toContain(without('+'));
  return code.replace(without('+'), without('-'));
}

/** A shop with sessions, with the page's code before its routes. */
async function deploy(code) {
  const app = express().use(session({ secret: 'test', resave: false, saveUninitialized: false }));
  const prices = new Map([['1', 24]]);
  const log = [];
  const console = { warn: (line) => log.push(line), error: (error) => log.push(error) };
  const scope = { require, express, app, prices, console };
  const run = new Function(...Object.keys(scope), `${code}; return cache;`);
  const cache = closedAfterTest(run(...Object.values(scope)));
  app.get('/log-in', (req, res) => res.send((req.session.user = 'Ann')));
  app.get('/products/:id', (req, res) =>
    res.send(`${prices.get(req.params.id)} for ${req.session.user ?? 'anyone'}`),
  );

  const client = await serve(app);
  return {
    ...{ cache, client, log },
    browse: (count) => outcomes(client, '/products/1', VISITOR, count),
    setPrice: (price) => client.request('put', '/admin/prices/1').send({ price }).expect(204),
    report: async () => (await client.raw('/metrics')).text,
  };
}

test('the first dry run shows that cookies keep requests out', async () => {
  const { browse, report } = await deploy(SET_UP);
  expect(new Set(await browse(100))).toEqual(new Set(['dry-run']));
  expect(await report()).toContain(COOKIE_REPORT);
});

test('with the cookies named, it finds the write that invalidates nothing', async () => {
  const shop = await deploy(patched(SET_UP, NAME_COOKIES) + FORGETFUL_WRITE);
  await shop.browse(98);
  await shop.setPrice(19);
  await shop.browse(1);
  await compared(shop.cache, 98);
  await shop.browse(1);
  await compared(shop.cache, 99);
  expect(await shop.report()).toContain(MISMATCH_REPORT);
  expect(shop.log).toEqual(['/products/1: wrong body']);
});

test('with the invalidation, it finds nothing', async () => {
  const shop = await deploy(patched(SET_UP, NAME_COOKIES) + INVALIDATING_WRITE);
  await shop.browse(2);
  await shop.setPrice(19);
  await shop.browse(2);
  expect(await compared(shop.cache, 2)).toEqual({ match: 2 });
});

test('turned on, visitors hit, prices are fresh, and a member gets her own page', async () => {
  const code = [NAME_COOKIES, TURN_ON].reduce(patched, SET_UP) + INVALIDATING_WRITE;
  const { client, browse, setPrice, log } = await deploy(code);
  expect(await browse(2)).toEqual(['stored', 'hit']);
  await setPrice(19);
  expect((await client.raw('/products/1', VISITOR)).text).toBe('19 for anyone');

  const [cookie] = (await client.raw('/log-in')).headers['set-cookie'][0].split(';');
  const own = await client.raw('/products/1', { Cookie: `_ga=1; ${cookie}` });
  expect([own.text, outcome(own)]).toEqual(['19 for Ann', 'cookie']);

  const commands = [...COMMANDS.matchAll(/^npx tagstamp check (\S+) -H '(.+)' +# (.+)$/gm)];
  expect(commands).toHaveLength(2);
  for (const [, url, header, verdict] of commands) {
    const target = url.replace('localhost:3000', `127.0.0.1:${client.port}`);
    expect((await tagstamp(['check', target, '-H', header])).out).toContain(verdict);
  }
  expect(log).toEqual([]);
});
