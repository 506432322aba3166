const PERSONAL =
  'Set partition to name who may share the page, or, only if it is the same for everyone, answer with Cache-Control: public.';
const NEVER_IGNORE =
  "Never ignore a session cookie or a CSRF cookie: visitors would get each other's messages and tokens.";
const COARSER = 'Use a coarser tag, such as one for the whole list.';

/** Why a response was not cached: the `detail` of `Cache-Status`, and the `reason` of an event. */
export type Reason = keyof typeof REASONS;

/** As `tagstamp check` explains them. */
export const REASONS = {
  fragment: [
    'The page has a fragment, and is not a shell.',
    "Set shell: true, and use fragments only in the body of HTML, or with escape: 'json' in JSON.",
  ],
  'no-shell': [
    'No shell fits this request, so the page was rendered for it.',
    'Check that the page is a 200 without credentials, and that variant and match give the same without them.',
  ],
  method: [
    'Only GET and HEAD are cached by default.',
    'If this POST or QUERY only reads, list it in methods, or set graphql: true.',
  ],
  'graphql-operation': [
    'The request is not one GraphQL query with one result: a mutation, a subscription, a batch, an upload, a query with @defer, or none that can be read.',
  ],
  'graphql-errors': ['The GraphQL result has errors, or the response is no GraphQL result.'],
  'persisted-query': [
    'The request registers a persisted query, or has a hash that the cache has not seen with its text.',
    'Send the hash with the text once, and then without it.',
  ],
  head: ['A HEAD makes no entry.', 'A GET makes one, which then answers HEAD too.'],
  url: ['The URL is absolute, has a # or cannot be decoded.', 'Correct its percent-encoding.'],
  range: [
    'The handler answered a Range with a part, or the request has a Range and a body.',
    'A plain GET makes the entry, which then answers ranges too.',
  ],
  precondition: [
    'The request has If-Match or If-Unmodified-Since, or has a body and any condition.',
  ],
  'request-body': [
    'The request is a GET with a body, or its body is too long, too slow or not parsed into plain data.',
    "Move a GET's input to the URL. For a POST, raise maxRequestBytes, or put the cache before the parser.",
  ],
  upgrade: ['The request asks for another protocol.'],
  authorization: ['Its Authorization header makes the request personal.', PERSONAL],
  'api-key': ['Its X-API-Key header makes the request personal.', PERSONAL],
  cookie: [
    'A cookie makes the request personal.',
    `List every cookie that a page depends on (session, language, consent) in cookies.only, or those that do not matter in cookies.ignore, or set partition to name who may share the page. ${NEVER_IGNORE}`,
  ],
  'credential-header': [
    'The handler read a header that is named like a credential, which makes the request personal.',
    'The bypass event and the debug log name the header. Check it before the cache and set partition, or, if it is no credential, list it in autoVary.ignore.',
  ],
  'ignored-query': [
    "The URL has a parameter that the policy's query ignores, and the handler may have used it.",
    'Request the URL without it. That entry then answers this URL too.',
  ],
  bypass: ["The policy's bypass applies.", 'Change bypass, in the lightest strategy that matches.'],
  'ttl-zero': ["The policy's ttl is 0.", 'Set a longer ttl.'],
  'no-ttl': [
    'Neither the policy nor the response gives a lifetime.',
    "Set ttl, and check that the strategy's route matches the full path.",
  ],
  skip: [
    "The application called cache.skip(), a call of cache.tag() failed, or the handler used another cache's entry.",
  ],
  'store-if': ["The policy's storeIf returned false."],
  'dry-run': [
    'The policy has dryRun.',
    'The metrics show what would have happened. Remove dryRun to turn the cache on.',
  ],
  'other-route': [
    'The cache is on a route, and a handler outside that route answered.',
    'Mount it in app.use(), with a strategy.',
  ],
  'unknown-route': [
    'The cache cannot tell where the request has reached it, or under which mount path.',
    'Call cache.express() or cache.koa() once for each place, and write strategies for the full path.',
  ],
  'policy-error': ["One of the policy's callbacks failed.", "Listen for the cache's error event."],
  unsupported: [
    'This version of the framework, or of Node, has changed a private member that the cache relies on.',
    "The cache's error event names it. Upgrade tagstamp, or go back to the earlier version.",
  ],
  status: ['The policy does not cover this status.', 'Add it to statuses.'],
  'set-cookie': [
    'The response sets a cookie.',
    `Keep the page from starting a session: set saveUninitialized: false in express-session, and call req.flash() only if the session has messages. List a cookie in cookies.ignore only if the page does not depend on it. ${NEVER_IGNORE}`,
  ],
  'no-store': [
    'Its Cache-Control says no-store.',
    'Remove that. To send it to clients alone, use cacheControl.',
  ],
  'no-cache': [
    'Its Cache-Control says no-cache, and the handler sets no validator.',
    'Set an ETag, or remove that. To send it to clients alone, use cacheControl.',
  ],
  private: ['Its Cache-Control says private.', 'Set partition, to keep an entry for each user.'],
  'vary-star': ['It says Vary: *.', 'Name the headers instead.'],
  'csp-nonce': [
    'Its Content-Security-Policy has a nonce, which must not be used twice.',
    'Use hashes instead.',
  ],
  expired: [
    'Its own max-age, s-maxage or Expires leaves no time, and these win over ttl.',
    'Add s-maxage.',
  ],
  'event-stream': ['It is a stream of server-sent events.'],
  'cache-groups': [
    'Its Cache-Groups cannot be read.',
    'Write quoted ASCII strings, such as "posts", "post:42".',
  ],
  'too-large': ['Its body is too long.', "Raise maxBodyBytes, and the memory store's maxBytes."],
  trailers: ['It has trailers.'],
  incomplete: ['The handler failed, or the body does not match its Content-Length.'],
  'too-many-tags': ['It has more tags than an entry can keep.', COARSER],
  'tag-too-long': ['One of its tags is too long.', COARSER],
  lag: ['One of its tags was invalidated less than lag before, so its data may be behind.'],
  'untracked-sql': [
    'The handler ran a query whose result may change without an invalidation.',
    'The explanation of the miss event, or DEBUG=tagstamp, names the cause.',
  ],
  untracked: [
    "Under ttl: 'auto', the page read something that reports no changes, or read nothing.",
    "The cache's error event, or DEBUG=tagstamp, names the host or the function. Set fallbackTtl, or leave a logger out with ignoreHosts or cache.ignore().",
  ],
  'not-admitted': [
    'The memory store is full, and stores a page only when it misses again.',
    'Ask again, or raise maxBytes.',
  ],
  'too-many-variants': [
    'Its URL has too many variants.',
    'Take headers such as User-Agent out of Vary, and list them in autoVary.ignore.',
  ],
  'store-error': [
    'The store failed or did not answer in time.',
    "Listen for the cache's error event, and look at the store's timeout.",
  ],
} satisfies Record<string, [cause: string, remedy?: string]>;
