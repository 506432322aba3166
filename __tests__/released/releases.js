// The releases that today's code has to stay compatible with. A new one is one more commit here.
exports.RELEASES = ['e6a794b'];

/** Test files of a release that are not run against today's build, and why. */
exports.LEFT_OUT = {
  'parsers.test.js': 'It imports internal modules.',
  'route-index.test.js': 'It imports internal modules.',
  'consistency.test.js': 'It replaces internal functions, to break the cache on purpose.',
  'cli/check.test.js': 'It imports the internal table of reasons.',
  'stores/contract.test.js': "It calls a store's members, which are internal.",
};

/**
 * Tests of a release that expect a result which has been corrected since, by the end of their name.
 * Each has to fail against today's build.
 */
exports.CORRECTED = {};
