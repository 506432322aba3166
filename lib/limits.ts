// docs/reference.md lists these limits for users.

export const MOST_TAGS_PER_RESPONSE = 20_000;

export const MOST_TAGS_PER_CALL = 100_000;

/** Twice the longest request head that Node takes by default, so that any URL fits in a tag. */
export const LONGEST_TAG = 32_768;

export const MOST_VARIANTS = 1000;

/** Beyond this, the request headers that select a URL's entries no longer add up. */
export const MOST_SELECTING_HEADERS = 100;

/** A new variant may evict one this many milliseconds old, so no flood blocks a URL for long. */
export const VARIANT_TENURE = 60_000;

/** The report counts any more under one name. */
export const MOST_REPORTED_ROUTES = 500;

/** The same for the kinds of tag that have invalidated one route, and for their columns. */
export const MOST_REPORTED_TAGS = 30;

/** In the factory, each reference is a level, and so is each list or object on the way to it. */
export const DEEPEST_NESTING = 500;

/** In a request's body that a parser has read before the cache. */
export const DEEPEST_BODY = 100;

/** How long the cache waits for a request's body, in milliseconds. */
export const LONGEST_BODY_WAIT = 1000;

/** Under `ttl: 'auto'`, in milliseconds. */
export const LONGEST_AUTO_TTL = 365.25 * 24 * 3600 * 1000;
