import type { Cluster, Redis } from 'ioredis';
import { invalid } from '../../../config/check';
import { TagstampError } from '../../../errors';

export type Client = Redis | Cluster;

/** Loaded lazily, so that a missing package gets a helpful error. */
export function loadIoredis(): typeof import('ioredis') {
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- it is an optional peer
    return require('ioredis') as typeof import('ioredis');
  } catch (cause) {
    const message =
      'Redis needs the package ioredis, which could not be loaded: npm install ioredis';
    throw new TagstampError('TAGSTAMP_STORE_FAILED', message, { cause });
  }
}

export function openClient(url: string): Redis {
  checkUrl("redisStore's URL", url);
  return new (loadIoredis().Redis)(url, {
    maxRetriesPerRequest: 1,
    retryStrategy: (attempt) => Math.min(attempt * 50, 500),
    // After a failover, a managed service's host name leads to the new primary.
    reconnectOnError: ({ message }) => message.startsWith('READONLY'),
    // No call is pending at disconnect, and this timer would keep the process alive.
    disconnectTimeout: 0,
  });
}

export function checkUrl(what: string, url: string): void {
  if (isRedisUrl(url)) return;
  // Omit the URL: it may hold a password.
  const message = `${what} is not valid. It must look like redis://user:password@host:6379/0, or start with rediss:// for TLS, with any special character in the password percent-encoded.`;
  throw new TagstampError('TAGSTAMP_INVALID_OPTION', message);
}

function isRedisUrl(text: string): boolean {
  try {
    const { username, password, pathname } = new URL(text);
    // This throws for a stray percent sign.
    decodeURIComponent(`${username}:${password}`);
    return /^rediss?:\/\//.test(text) && /^\/?\d*$/.test(pathname);
  } catch {
    return false;
  }
}

export function checkClient(value: unknown): Client {
  const has = (method: string): boolean =>
    typeof (value as Record<string, unknown> | null | undefined)?.[method] === 'function';
  if (has('getBuffer') && has('sendCommand')) return value as Client;

  if (has('evalSha')) {
    const message =
      'redisStore was given a node-redis client (the "redis" package). Pass its redis:// URL instead, or an ioredis client.';
    throw new TagstampError('TAGSTAMP_INVALID_OPTION', message);
  }
  const hint = value === undefined ? '. If it comes from REDIS_URL, set that variable' : '';
  throw invalid("redisStore's first argument", value, `a redis:// URL or an ioredis client${hint}`);
}

export function isCluster(client: Client): client is Cluster {
  return client.isCluster;
}
