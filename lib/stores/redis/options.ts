import { checkCount, checkFlag, checkNames, checkObject, invalid } from '../../config/check';
import { parseDuration, type Duration } from '../../config/duration';
import { DEFAULT_MAX_BYTES, DEFAULT_MAX_TAGS } from '../store';

export const DEFAULT_PREFIX = 'tagstamp:';

export interface RedisStoreOptions {
  /** The prefix of all keys. Caches with the same prefix share entries. Default `tagstamp:`. */
  prefix?: string;
  /** How long to wait for each answer from Redis. A number is seconds. Default `'250ms'`. */
  timeout?: Duration;
  /** The size of each process's local LRU of entries. 0 disables it. Default 64 MiB. */
  localBytes?: number;
  /** How many invalidated tags are remembered one by one. Default 100,000. */
  maxTags?: number;
  /**
   * Whether to read the server's ids with `INFO`, to notice a restart or a failover that has lost
   * invalidations. Turn it off only for a server that gives scripts no such id. Default true.
   */
  detectRollback?: boolean;
}

/** `timeout` is in milliseconds. */
export type RedisSettings = Required<RedisStoreOptions> & { timeout: number };

export function checkRedisOptions(options: RedisStoreOptions): RedisSettings {
  const fields = checkObject("redisStore's second argument", options, "{ prefix: 'shop:' }");
  const names = ['prefix', 'timeout', 'localBytes', 'maxTags', 'detectRollback'];
  checkNames('redisStore', fields, names);
  const { prefix = DEFAULT_PREFIX, timeout = '250ms', detectRollback = true } = fields;
  const { localBytes = DEFAULT_MAX_BYTES, maxTags = DEFAULT_MAX_TAGS } = fields;

  if (typeof prefix !== 'string' || prefix === '') {
    throw invalid('prefix', prefix, "a string that is not empty, such as 'shop:'");
  }
  const milliseconds = parseDuration('timeout', timeout);
  if (milliseconds === 0) throw invalid('timeout', timeout, "more than 0, such as '250ms'");
  return {
    prefix,
    timeout: milliseconds,
    localBytes: checkCount('localBytes', localBytes, 0),
    maxTags: checkCount('maxTags', maxTags, 1),
    detectRollback: checkFlag('detectRollback', detectRollback),
  };
}
