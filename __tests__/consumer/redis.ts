import { Cluster, Redis } from 'ioredis';
import { createCache } from 'tagstamp';
import { redisStore } from 'tagstamp/redis';

const { invalidate } = createCache({ store: redisStore(process.env.REDIS_URL) });
export const done: Promise<void> = invalidate(['product:1']);

redisStore(new Redis(), { timeout: '1s', localBytes: 0 });
redisStore(new Cluster([]));

// @ts-expect-error: a tag is a string.
invalidate([1]);
