// Starts an application with the release that RELEASE names, or with today's build.
const path = require('node:path');
const { serveScript } = require('../support/fleet');
const { outcome } = require('../support/http');
const { until } = require('../support/sync');
const { RELEASES } = require('./releases');

const { RELEASE, RELEASED_PACKAGE } = process.env;
const PACKAGES = { old: RELEASED_PACKAGE, new: path.join(__dirname, '../..') };
const FEATURES = {
  old: RELEASES.get(RELEASE).features,
  new: [...RELEASES.values()].at(-1).features,
};

const ORDERS = [
  ['old', 'new'],
  ['new', 'old'],
];

const releaseHas = (feature) => FEATURES.old.includes(feature);
const describeIf = (condition) => (condition ? describe : describe.skip);

/** `name` is `old` or `new`. The script answers `/state` with `{ stored }`, its count of entries. */
async function startAs(name, script, env) {
  const build = { NAME: name, PACKAGE: PACKAGES[name], FEATURES: String(FEATURES[name]) };
  const client = await serveScript(`../released/${script}`, { ...build, ...env });
  const get = (url, headers, options) =>
    client.raw(url, { Host: 'shop.example', ...headers }, options);
  const state = async () => JSON.parse((await get('/state')).text);

  /** Renders a page, and waits until Redis has it. */
  async function store(url, headers) {
    const { stored } = await state();
    expect(outcome(await get(url, headers))).toBe('stored');
    await until(async () => (await state()).stored > stored);
  }
  return { get, state, store };
}

module.exports = { describeIf, ORDERS, releaseHas, startAs };
