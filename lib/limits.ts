// docs/reference.md lists these limits for users.

export const MOST_TAGS_PER_RESPONSE = 20_000;

export const MOST_TAGS_PER_CALL = 100_000;

/** Twice the longest request head that Node takes by default, so that any URL fits in a tag. */
export const LONGEST_TAG = 32_768;

export const MOST_VARIANTS = 1000;

/** Milliseconds until a new variant may evict an old one, so that a flood blocks a URL briefly. */
export const VARIANT_TENURE = 60_000;

/** In the factory, each reference is a level, and so is each list or object on the way to it. */
export const DEEPEST_NESTING = 500;
