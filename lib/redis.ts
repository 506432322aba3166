export { redisStore, type RedisStoreOptions } from './stores/redis/redis-store';
