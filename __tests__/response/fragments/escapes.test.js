const express = require('express');
const fastify = require('fastify');
const Koa = require('koa');
const { createCache } = require('tagstamp');
const { onEachAdapter } = require('../../support/adapters');
const { HOSTILE, nodeRequest, page } = require('../../support/fragments');
const { listen, outcome, serve } = require('../../support/http');
const { closedAfterTest } = require('../../support/matrix');
const { record } = require('../../support/sync');

const JSON_TYPE = { headers: { 'Content-Type': 'application/json' } };

/** The visitor `sid=3` has the fourth hostile value. */
const value = { render: (req) => HOSTILE[/\d+/.exec(nodeRequest(req).headers.cookie)] };

const inUrl = (fragment, name = 'value') => fragment(name, undefined, { escape: 'url' });
const inJson = (fragment, name = 'value') => fragment(name, undefined, { escape: 'json' });

onEachAdapter(({ site }) => {
  describe.each([true, false])('with shell: %s', (shell) => {
    const shop = (handler, fragments = { value }) => site({ ttl: 60, shell, fragments }, handler);

    /** Returns what `parse` makes of each visitor's page. */
    async function pagesOf(handler, parse) {
      const { client, runs } = await shop(handler);
      const found = [];
      for (const index of HOSTILE.keys())
        found.push(parse((await client.raw('/', { Cookie: `sid=${index}` })).text));
      expect(runs()).toBe(shell ? 1 : HOSTILE.length);
      return found;
    }

    test("a value stays whole in a URL's query and path", async () => {
      const handler = page((fragment) => `http://shop/${inUrl(fragment)}/a?q=${inUrl(fragment)}&b`);
      const found = await pagesOf(handler, (text) => {
        const { pathname, searchParams } = new URL(text);
        return [
          decodeURIComponent(pathname.split('/')[1]),
          searchParams.get('q'),
          /["'<>`\s]/.test(text),
        ];
      });
      expect(found).toEqual(HOSTILE.map((it) => [it, it, false]));
    });

    test.each(['application/json', 'application/problem+json; charset=utf-8'])(
      'and in %s',
      async (type) => {
        const headers = { 'Content-Type': type };
        const template = (fragment) =>
          JSON.stringify({ name: inJson(fragment), link: `?q=${inUrl(fragment)}` });
        const found = await pagesOf(page(template, { headers }), (text) => {
          const { name, link } = JSON.parse(text);
          return [name, new URLSearchParams(link).get('q')];
        });
        expect(found).toEqual(HOSTILE.map((it) => [it, it]));
      },
    );

    test('one run of a fragment serves each kind of place, and so does its fallback', async () => {
      let runs = 0;
      const fragments = {
        bold: { render: () => `<b>${++runs}`, html: true },
        broken: { render: () => JSON.parse(''), fallback: '"?"' },
      };
      const everywhere = (fragment, name) => [
        fragment(name),
        inUrl(fragment, name),
        inJson(fragment, name),
      ];
      const handler = page((fragment) =>
        ['bold', 'broken'].flatMap((it) => everywhere(fragment, it)).join(' '),
      );
      const { cache, client } = await shop(handler, fragments);
      const errors = record(cache, 'error');
      expect((await client.raw('/')).text.split(' ')).toEqual([
        ...['<b>1', '%3Cb%3E1', '\\u003cb\\u003e1'],
        ...['&quot;?&quot;', '%22%3F%22', '\\u0022?\\u0022'],
      ]);
      expect(errors).toHaveLength(1);
    });

    test('a marker for HTML makes JSON a 500, and the error names the option', async () => {
      const handler = page(
        (fragment) => JSON.stringify([inJson(fragment), fragment('value')]),
        JSON_TYPE,
      );
      const { cache, client } = await shop(handler);
      const errors = record(cache, 'error');
      const res = await client.raw('/', { Cookie: 'sid=0' });
      expect([res.status, outcome(res) === 'stored']).toEqual([500, false]);
      expect(errors[0].message).toContain("escape: 'json'");
    });
  });
});

describe.each([true, false])('an object that the framework serialises, with shell: %s', (shell) => {
  const options = { ttl: 60, shell, fragments: { value } };
  const objectFor = (cache, res) => ({
    name: cache.fragment(res, 'value', undefined, { escape: 'json' }),
  });
  const schema = {
    response: { 200: { type: 'object', properties: { name: { type: 'string' } } } },
  };

  const SITES = {
    Express: (cache) =>
      serve(express().use(cache.express(), (_req, res) => res.json(objectFor(cache, res)))),
    Koa: (cache) =>
      serve(
        new Koa()
          .use(async (ctx, next) => void [await next(), ctx.body.name])
          .use(cache.koa())
          .use((ctx) => (ctx.body = objectFor(cache, ctx)))
          .callback(),
      ),
    async Fastify(cache) {
      const app = fastify();
      await app.register(cache.fastify());
      await app.get('/', { schema }, async (_request, reply) => objectFor(cache, reply)).ready();
      return listen(app.server);
    },
  };

  test.each(Object.keys(SITES))('has the value in %s', async (framework) => {
    const cache = closedAfterTest(createCache(options));
    const client = await SITES[framework](cache);
    for (const [index, name] of HOSTILE.entries()) {
      const res = await client.raw('/', { Cookie: `sid=${index}` });
      expect([JSON.parse(res.text), res.headers['cache-control']]).toEqual([
        { name },
        'private, no-cache',
      ]);
    }
    expect(cache.stats().hits).toBe(shell ? HOSTILE.length - 1 : 0);
  });
});

test.each([
  [{ escape: 'css' }, "escape is 'css'. It must be 'html', 'url' or 'json'."],
  [{ escaped: 'url' }, "Did you mean 'escape'?"],
  ['url', "fourth argument is 'url'. It must be an object, such as { escape: 'url' }."],
])('the options %j are refused', (options, message) => {
  const cache = createCache({ fragments: { value } });
  expect(() => cache.fragment({}, 'value', undefined, options)).toThrow(message);
});
