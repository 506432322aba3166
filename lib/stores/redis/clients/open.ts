/* eslint-disable @typescript-eslint/no-require-imports -- the clients are optional peers */
import type { Redis } from 'ioredis';
import { invalid } from '../../../config/check';
import { TagstampError } from '../../../errors';
import { getOrInsert } from '../../../util';
import type { Address } from './address';
import type { Client, OwnClient } from './client';
import { IoredisClient, OwnIoredisClient } from './ioredis';
import { NodeRedisClient, OwnNodeRedisClient } from './node-redis';
import type { NodeRedis } from './node-redis-commands';

/** The exports of whichever package is installed. */
interface Library {
  Redis?: typeof Redis;
  createClient?: (options: object) => NodeRedis;
  createCluster?: unknown;
}

/** `hasInfo` is false if the server may lack the command `INFO`. */
export function openClient(address: Address, hasInfo: boolean): OwnClient {
  const { Redis, createClient, createCluster } = loadLibrary();
  if (Redis) return new OwnIoredisClient(Redis, address, hasInfo);
  if (createClient && createCluster) return new OwnNodeRedisClient(createClient, address);
  const message =
    'The installed Redis client is too old. Install ioredis 5.3 or later, or redis 4.6 or later.';
  throw new TagstampError('TAGSTAMP_STORE_FAILED', message);
}

/** A bundler lets a `require` fail only if it stands within a `try` of its own. */
function loadLibrary(): Library {
  const causes: unknown[] = [];
  try {
    return require('ioredis') as Library;
  } catch (error) {
    causes.push(error);
  }
  try {
    return require('iovalkey') as Library;
  } catch (error) {
    causes.push(error);
  }
  try {
    return require('redis') as Library;
  } catch (error) {
    const message =
      'Redis needs one of the packages ioredis, iovalkey and redis, and none could be loaded: npm install ioredis';
    const cause = new AggregateError([...causes, error]);
    throw new TagstampError('TAGSTAMP_STORE_FAILED', message, { cause });
  }
}

/** One for each of the application's clients, so that its stores share one set of listeners. */
const adapted = new WeakMap<object, Client>();

export function adaptClient(value: unknown): Client {
  return getOrInsert(adapted, value as object, () => adapt(value));
}

function adapt(value: unknown): Client {
  const has = (method: string): boolean =>
    typeof (value as Record<string, unknown> | null | undefined)?.[method] === 'function';
  if (has('getBuffer') && has('sendCommand')) return new IoredisClient(value as Redis);
  // A pool's commands may overtake each other.
  const isPool = has('execute');
  if (has('evalSha') && has('connect') && !isPool) return new NodeRedisClient(value as NodeRedis);

  const hint =
    value === undefined
      ? '. If it comes from REDIS_URL, set that variable'
      : has('then')
        ? '. Await the promise first'
        : '';
  const expected = `a redis:// URL or an ioredis client, or what node-redis's createClient, createCluster or createSentinel returns${hint}`;
  throw invalid("redisStore's first argument", value, expected);
}
