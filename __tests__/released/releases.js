// The releases that today's code has to stay compatible with, the oldest first. For each:
// - `features`: what a process of it shares with one of today's, beside plain entries on Redis.
// - `suites`: for each, the folder of its Jest `config`, and what the `names` of its tests have.
// - `leftOut`: its test files that are not run against today's build, and why.
// - `corrected`: its tests that expect a result which has been corrected since, by the end of their
//   name. Each has to fail against today's build.

const IMPORTS_INTERNALS = 'It imports internal modules.';
const BREAKS_ON_PURPOSE = 'It replaces internal functions, to break the cache on purpose.';
const CALLS_STORE = "It calls a store's members, which are internal.";

const VARY_MISS = {
  'each variant is its own entry, and one invalidation reaches all':
    'It expects `vary-miss` after an invalidation.',
};

const COARSE = 'It expects the tags of whole tables or rows, where they are finer now.';

const FIRST = {
  features: [],
  suites: [{}],
  leftOut: {
    'parsers.test.js': IMPORTS_INTERNALS,
    'route-index.test.js': IMPORTS_INTERNALS,
    'consistency.test.js': BREAKS_ON_PURPOSE,
    'cli/check.test.js': IMPORTS_INTERNALS,
    'stores/contract.test.js': CALLS_STORE,
  },
  corrected: {
    ...VARY_MISS,
    "a hit repeats what the handler did to upstream's headers":
      "It expects upstream's value of a header that the handler overwrites.",
    'two routers with one path and one middleware have separate entries, in any instance':
      "It expects processes to share the entries of Koa routers behind a function. Only the handlers' source told those apart, so with handlers from one factory, one route got the other's page.",
    'where a refresh makes the listener reject, that is reported and the next request renders':
      'It expects a refresh under HTTP/2 to fail for want of a `stream`, which it now has.',
    '() => redisStore(createClient()) is refused': 'It expects a node-redis client to be refused.',
    'a Redis that refuses the connection is named as the cause':
      'It expects the message to end with the cause, which a remedy now follows.',
  },
};

const SECOND = {
  features: ['fastify', 'shells', 'postgres'],
  suites: [
    {},
    { config: 'adapters/nest', names: 'Nest' },
    { config: 'sources/postgres' },
    { config: 'long' },
  ],
  leftOut: {
    '(config/duration|stores/intern|stores/redis/format|tags).test.js': IMPORTS_INTERNALS,
    'strategies/(query|route-index|tag-templates).test.js': IMPORTS_INTERNALS,
    'cli/check.test.js': IMPORTS_INTERNALS,
    'http/': IMPORTS_INTERNALS,
    'stores/contract.test.js': CALLS_STORE,
    'long/consistency.test.js': BREAKS_ON_PURPOSE,
    'sources/postgres/generated/': BREAKS_ON_PURPOSE,
    'long/differential/':
      "It compares with no cache, and not with the release. Today's does the same.",
  },
  corrected: {
    ...VARY_MISS,
    'a read by key gets the tags of its rows': COARSE,
    "a read that is not certainly of some rows gets the table's tag": COARSE,
    'a join passes a condition on, except to the side that it keeps whole': COARSE,
    'subqueries, WITH and views are tagged in full': COARSE,
    'ignore also takes functions and views, and tags by hand stay': COARSE,
    'other rows keep their pages, and a write is invalidated only once': COARSE,
    'TypeORM: each page has the tags of its own rows, and is fresh after a write': COARSE,
    'public shares a page though the cookie was read':
      "It expects a member's page to go to a guest.",
    'what is not understood is not stored, and the explanation names it without a value':
      'It expects a materialized view to be explained as a table that lacks its triggers.',
  },
};

exports.RELEASES = new Map([
  ['e6a794b', FIRST],
  ['2980939', SECOND],
]);
