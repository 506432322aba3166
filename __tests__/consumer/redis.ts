import { createCache } from 'tagstamp';
import { redisStore } from 'tagstamp/redis';

const { invalidate } = createCache({ store: redisStore(process.env.REDIS_URL) });
export const done: Promise<void> = invalidate(['product:1']);

// @ts-expect-error: a tag is a string.
invalidate([1]);
