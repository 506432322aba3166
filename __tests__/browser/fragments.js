// In headless Chromium, a fragment's value stays text in each kind of place.
const express = require('express');
const { createCache } = require('tagstamp');
const { useChromium } = require('../support/chromium');
const { HOSTILE } = require('../support/fragments');
const { outcome, serve } = require('../support/http');

const newPage = useChromium();

const template = ({ html, url, json }) => `<!doctype html><meta charset="utf-8">
  <pre id="text" title="${html}">-${html}</pre>
  <a id="link" href='/echo/${url}?q=${url}&amp;end'>Link</a>
  <button onclick="seen.handler = '${json}'">Button</button>
  <script id="data" type="application/json">{ "name": "${json}" }</script>
  <script>
    const seen = { double: "${json}", single: '${json}', backtick: \`${json}\` };
    async function collect() {
      document.querySelector('button').click();
      return {
        ...seen,
        text: text.textContent.slice(1),
        attribute: text.title,
        data: JSON.parse(data.textContent).name,
        ...(await (await fetch(link.href)).json()),
        api: (await (await fetch('/api')).json()).name,
        isOwned: 'isOwned' in window,
      };
    }
  </script>`;

test.each([true, false])('with shell: %s', async (shell) => {
  const value = { render: (req) => HOSTILE[/\d+/.exec(req.get('Cookie'))] };
  const cache = createCache({ ttl: 60, shell, fragments: { value } });
  const marker = (res, escape) => cache.fragment(res, 'value', undefined, { escape });
  const { port } = await serve(
    express()
      .get('/echo/:segment', (req, res) =>
        res.json({ segment: req.params.segment, query: req.query.q }),
      )
      .use(cache.express())
      .get('/api', (_req, res) => res.json({ name: marker(res, 'json') }))
      .get('/', (_req, res) =>
        res.send(
          template({ html: marker(res), url: marker(res, 'url'), json: marker(res, 'json') }),
        ),
      ),
  );
  const places = 'double single backtick handler text attribute data segment query api'.split(' ');
  const page = await newPage();

  for (const [index, text] of HOSTILE.entries()) {
    const url = `http://127.0.0.1:${port}`;
    await page.context().addCookies([{ name: 'sid', value: String(index), url }]);
    const response = await page.goto(url);
    expect(outcome({ headers: response.headers() }) === 'hit').toBe(shell && index > 0);
    const expected = Object.fromEntries(places.map((place) => [place, text]));
    expect(await page.evaluate('collect()')).toEqual({ ...expected, isOwned: false });
  }
});
