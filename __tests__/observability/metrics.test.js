const { createCache } = require('tagstamp');
const { outcomes, serve } = require('../support/http');
const { closedAfterTest, onEachStore } = require('../support/matrix');

/** The samples by name and labels. Any line that is not of Prometheus's format fails the test. */
function samplesOf(cache) {
  const lines = cache.metrics().split('\n');
  expect(lines.pop()).toBe('');
  const label = String.raw`\w+="(?:[^"\\]|\\["\\n])*"`;
  const sample = new RegExp(String.raw`^(tagstamp_\w+(?:\{${label}(?:,${label})*\})?) ([\d.e-]+)$`);
  const samples = lines.filter((line) => !/^# (HELP|TYPE) tagstamp_\w+ \S/.test(line));
  return Object.fromEntries(
    samples.map((line) => sample.exec(line)).map(([, name, value]) => [name, Number(value)]),
  );
}

onEachStore(({ makeStore, redis }) => {
  async function site(strategies) {
    const store = makeStore();
    const cache = closedAfterTest(createCache({ store, strategies }));
    return {
      store,
      cache,
      client: await serve(cache.wrap((_req, res) => res.end('x'.repeat(5000)))),
    };
  }

  test('metrics() counts outcomes, invalidations, errors, bytes and round trips', async () => {
    const { store, cache, client } = await site({ page: { route: '/page', ttl: 60 } });
    await outcomes(client, '/page', {}, 3);
    await client.raw('/page', { Cookie: 'a=1' });
    await client.raw('/other');
    await cache.invalidate(['a', 'b']);
    await cache.invalidate('a', { soft: true });
    jest.spyOn(store, 'clear').mockRejectedValue(new Error('no'));
    await cache.clear().catch(() => {});

    const samples = samplesOf(cache);
    expect(samples).toMatchObject({
      'tagstamp_requests_total{outcome="hit",strategy="page",reason="fresh"}': 2,
      'tagstamp_requests_total{outcome="miss",strategy="page",reason="stored"}': 1,
      'tagstamp_requests_total{outcome="bypass",strategy="page",reason="cookie"}': 1,
      'tagstamp_requests_total{outcome="miss",strategy="",reason="no-ttl"}': 1,
      'tagstamp_invalidations_total{kind="hard"}': 1,
      'tagstamp_invalidations_total{kind="soft"}': 1,
      'tagstamp_invalidations_total{kind="all"}': 0,
      'tagstamp_errors_total{code="other"}': 1,
      'tagstamp_errors_total{code="TAGSTAMP_STORE_TIMEOUT"}': 0,
    });
    expect(samples.tagstamp_store_bytes).toBeGreaterThan(5000);
    const count = samples.tagstamp_store_latency_seconds_count;
    expect([count > 0, samples['tagstamp_store_latency_seconds_bucket{le="+Inf"}']]).toEqual([
      !!redis,
      count,
    ]);
  });

  test("no request or tag adds a series, and a strategy's name stays text", async () => {
    const { cache, client } = await site({ 'a"\\\nb': { route: '/:id', ttl: 60, tags: ['{id}'] } });
    async function seriesAfter(ids) {
      for (const id of ids) await client.raw(`/${id}`).then(() => cache.invalidate(id));
      return Object.keys(samplesOf(cache));
    }
    const first = await seriesAfter('a');
    expect(first.join()).toContain(String.raw`strategy="a\"\\\nb"`);
    expect(await seriesAfter('bcdefg')).toEqual(first);
  });
});
