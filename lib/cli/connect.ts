import type { Redis } from 'ioredis';
import { checkUrl, loadIoredis, type Client } from '../stores/redis/connection/client';
import { Connection } from '../stores/redis/connection/connection';
import { CliError } from './result';
import { asUsageError, type CommandLine } from './usage';

const never = (): null => null;

/** Connect on the first command and never retry, so that scripts fail fast. */
const ONCE = { lazyConnect: true, retryStrategy: never, maxRetriesPerRequest: 0 };

/** A client for whatever the URLs lead to: one server, a cluster, or the primary of some Sentinels. */
export async function connect({ redis, sentinel, timeout }: CommandLine): Promise<Client> {
  const urls = redis ?? [process.env.REDIS_URL ?? ''].filter(Boolean);
  if (urls.length === 0) throw new CliError('Give --redis redis://host:6379, or set REDIS_URL.');
  for (const url of urls) asUsageError(() => checkUrl('The Redis URL', url));

  const { Redis, Cluster } = loadIoredis();
  const seeds = urls.map((url) => quiet(new Redis(url, ONCE)));
  const nodes = seeds.map(({ options: { host, port } }) => ({ host, port }));
  const [{ options }] = seeds as [Redis];
  const { username, password, tls, db } = options;

  const underSentinels = (name: string, sentinelPassword: string | undefined): Client => {
    const secure = tls ? { tls, sentinelTLS: {}, enableTLSForSentinelMode: true } : {};
    const own = { name, sentinels: nodes, sentinelPassword, sentinelRetryStrategy: never };
    return quiet(new Redis({ ...ONCE, ...secure, ...own, username, password, db }));
  };
  const { REDIS_SENTINEL_PASSWORD } = process.env;
  if (sentinel !== undefined) return underSentinels(sentinel, REDIS_SENTINEL_PASSWORD);

  const [client, info] = await firstToAnswer(seeds, timeout);
  if (/^\w+_mode:sentinel/m.test(info)) {
    return underSentinels(onlyPrimaryIn(info), REDIS_SENTINEL_PASSWORD ?? password ?? undefined);
  }
  if (!/^cluster_enabled:1/m.test(info)) return client;
  const cluster = new Cluster(nodes, {
    lazyConnect: true,
    clusterRetryStrategy: never,
    // Keep the host name: TLS certificates do not name the IP address.
    dnsLookup: (host, done) => done(null, host),
    redisOptions: { username, password, tls },
  });
  return quiet(cluster);
}

async function firstToAnswer(seeds: Redis[], timeout: number): Promise<[Redis, info: string]> {
  const ask = async (client: Redis): Promise<[Redis, string]> => {
    const info = await new Connection(client, timeout).run((commands) => commands.send('info', []));
    return [client, String(info)];
  };
  try {
    return await Promise.any(seeds.map(ask));
  } catch (error) {
    throw (error as AggregateError).errors[0];
  }
}

function onlyPrimaryIn(info: string): string {
  const names = info.match(/(?<=^master\d+:name=)[^,]+/gm) ?? [];
  if (names.length === 1) return names.join();
  const watched = names.join(', ') || 'none';
  throw new CliError(`Say which primary with --sentinel. The Sentinels watch: ${watched}.`);
}

/** Ignores `error` events, since the failing command reports the cause. */
function quiet<Kind extends Client>(client: Kind): Kind {
  client.on('error', () => undefined);
  return client;
}
