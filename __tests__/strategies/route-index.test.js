// Among many strategies, an index picks those to try. It must pick what trying them all would.
const fc = require('fast-check');
const { match } = require('path-to-regexp');
const { compileRoutes } = require('../../lib/strategies/route');
const { RouteIndex } = require('../../lib/strategies/route-index');

const joined = (pieces) =>
  fc.array(fc.constantFrom(...pieces), { minLength: 1, maxLength: 4 }).map((it) => it.join(''));
const pattern = joined([
  '/a',
  '/B',
  '/:p',
  '/a.b',
  '/é',
  '{/b}',
  '{/*rest}',
  '/*all',
  '{.x}',
  '-c',
  '/',
]);
const path = joined(['/a', '/A', '/b', '/a.b', '/É', '/%61', '.x', '-c', '/']);

function compiled(text) {
  try {
    return compileRoutes('route', text).map((route) => ({ route }));
  } catch {
    return [];
  }
}

test('the index leaves out no route that matches, and keeps their order', () => {
  let [matches, spared] = [0, 0];
  const property = fc.property(fc.array(pattern, { minLength: 20 }), path, (patterns, path) => {
    const items = patterns.flatMap(compiled);
    const matching = (list) => list.filter(({ route }) => route.match(path));
    const candidates = new RouteIndex(items).candidatesFor([path]);
    expect(matching(candidates)).toEqual(matching(items));
    matches += matching(items).length;
    spared += items.length - candidates.length;
  });
  fc.assert(property, { seed: 1, numRuns: 1000 });
  expect(Math.min(matches, spared)).toBeGreaterThan(1000);
});

test("a route's parameters are those that path-to-regexp gives", () => {
  const property = fc.property(pattern, path, (text, path) => {
    fc.pre(!text.endsWith('/') && compiled(text).length > 0);
    expect(compiled(text)[0].route.match(path)).toEqual(match(text)(path).params);
  });
  fc.assert(property, { seed: 1, numRuns: 1000 });
});
