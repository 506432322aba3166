export type { RedisStoreOptions } from './stores/redis/options';
export { redisStore } from './stores/redis/redis-store';
