const { existsSync } = require('node:fs');
const path = require('node:path');
const { chromium } = require('playwright-core');
const { afterTest } = require('./jest/cleanup');

/**
 * Runs the Chromium in CHROMIUM, or else the one on the PATH, for the tests of a file. Returns a function
 * that opens a page, with cookies of its own, until the test ends.
 */
exports.useChromium = function useChromium() {
  let browser;
  beforeAll(async () => {
    const onPath = process.env.PATH.split(path.delimiter).map((it) => path.join(it, 'chromium'));
    const executablePath = process.env.CHROMIUM ?? onPath.find(existsSync);
    if (!executablePath) throw new Error('Install chromium, or set CHROMIUM to its path.');
    browser = await chromium.launch({ executablePath, args: ['--disable-gpu', '--disable-quic'] });
  }, 120_000);
  afterAll(() => browser?.close());

  return async function newPage(options) {
    const page = await browser.newPage(options);
    afterTest(() => page.close());
    return page;
  };
};
