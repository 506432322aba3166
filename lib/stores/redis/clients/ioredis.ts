// For ioredis, and for iovalkey, which is a fork of it.
import { errorMonitor, once } from 'node:events';
import type { Cluster, Redis } from 'ioredis';
import type { Address } from './address';
import { retryDelay, type Argument, type Client, type Commands, type OwnClient } from './client';
import { databaseOf, withoutAutopipelining } from './patches';
import { Readiness } from './readiness';

/** What a command says whose connection has failed, whatever the cause. */
const CLOSED = 'Connection is closed.';

const ignore = (): void => undefined;

export class IoredisClient implements Client {
  readonly readiness = new Readiness(() => this.#watch());
  readonly commands: Commands;
  readonly #client: Redis | Cluster;
  /** The database that it was in when it was first seen ready. */
  #home: number | undefined;

  constructor(client: Redis | Cluster) {
    const { ready, lost, failed } = this.readiness;
    const noteHome = (): void => void (this.#home ??= databaseOf(client));
    this.#client = client;
    this.commands = commandsOf(client);
    if (this.isReady) {
      noteHome();
      ready();
    }
    client.on('ready', noteHome).on('ready', ready).on('close', lost).on('end', lost);
    client.on(errorMonitor, (error: { lastNodeError?: Error }) => {
      // Of a cluster's errors, that of a node has the cause.
      if (!error.lastNodeError || !this.readiness.lastError) failed(error);
    });
    client.on('node error', (error: Error) => error.message === CLOSED || failed(error));
  }

  get isReady(): boolean {
    return this.#client.status === 'ready';
  }

  get database(): number | undefined {
    const current = databaseOf(this.#client);
    const home = (this.#home ??= current);
    return home === 0 && current === 0 ? undefined : home;
  }

  get secrets(): unknown[] {
    type Secrets = Partial<Record<'password' | 'sentinelPassword', unknown>>;
    const options = this.#client.options as Secrets & { redisOptions?: Secrets };
    return [options.password, options.sentinelPassword, options.redisOptions?.password];
  }

  batch(send: () => void): void {
    const client = this.#client;
    const stream = this.isReady && !isCluster(client) ? client.stream : undefined;
    stream?.cork();
    send();
    stream?.uncork();
  }

  async reroute(): Promise<void> {
    const client = this.#client;
    if (isCluster(client)) {
      if (this.isReady) client.refreshSlotsCache();
    } else if (client.options.sentinels && (await hasPrimaryMoved(client))) {
      // Only after a failover: reconnecting resends unanswered commands, the application's too.
      client.disconnect(true);
    }
  }

  #watch(): () => void {
    const client = this.#client;
    if (client.status === 'end') throw new Error('the client has been closed.');
    // Without a listener, ioredis prints its errors and emits none.
    client.on('error', ignore);
    // The client was made with `lazyConnect`. Its failure shows as `close` or `end`.
    if (client.status === 'wait') client.connect().catch(ignore);
    return () => client.off('error', ignore);
  }
}

export class OwnIoredisClient extends IoredisClient implements OwnClient {
  readonly #client: Redis;

  constructor(Kind: typeof Redis, address: Address, hasInfo: boolean) {
    const { socket, tls, username, password, database, options } = address;
    const client = new Kind({
      ...{ ...socket, tls, username, password, db: database },
      // Node tries IPv4 and IPv6 at once. iovalkey would take turns, and report the wrong one's error.
      ...{ family: 0, familyFallback: { enabled: false } },
      maxRetriesPerRequest: 1,
      retryStrategy: retryDelay,
      enableReadyCheck: hasInfo,
      // No call is pending at disconnect, and this timer would keep the process alive.
      disconnectTimeout: 0,
      ...options,
      ...(options.family && { family: Number(options.family) }),
    });
    super(client.on('error', ignore));
    this.#client = client;
  }

  call(name: string, ...args: string[]): Promise<unknown> {
    return this.#client.call(name, ...args);
  }

  disconnect(): void {
    this.#client.disconnect();
    this.readiness.lost();
  }
}

function commandsOf(client: Redis | Cluster): Commands {
  const invoke = withoutAutopipelining(client);
  const send = (name: string, args: Argument[]): Promise<unknown> => invoke('call', [name, args]);
  return {
    get: (key) => invoke('getBuffer', [key]) as Promise<Buffer | null>,
    set: (key, value, ttl) => send('set', [key, value, 'PX', ttl]),
    unlink: (key) => send('unlink', [key]),
    pttl: (key) => send('pttl', [key]),
    eval: (source, key, args) => send('eval', [source, 1, key, ...args]),
    evalSha: (sha, key, args) => send('evalsha', [sha, 1, key, ...args]),
  };
}

function isCluster(client: Redis | Cluster): client is Cluster {
  return client.isCluster;
}

const PROBE_TIMEOUT = 1000;

/** Asks the Sentinels. By default, ioredis would wait for ever on a primary that is frozen. */
async function hasPrimaryMoved(client: Redis): Promise<boolean> {
  const ours = addressOf(client);
  if (!ours) return false;
  const never = (): null => null;
  const probe = client.duplicate({
    lazyConnect: false,
    retryStrategy: never,
    sentinelRetryStrategy: never,
    failoverDetector: false,
    disconnectTimeout: 0,
  });
  probe.on('error', () => undefined);
  try {
    await once(probe, 'connect', { signal: AbortSignal.timeout(PROBE_TIMEOUT) });
    return addressOf(client) === ours && (addressOf(probe) ?? ours) !== ours;
  } catch {
    return false;
  } finally {
    probe.disconnect();
  }
}

function addressOf({ status, stream }: Redis): string | undefined {
  const isConnected = (status === 'connect' || status === 'ready') && stream.writable;
  return isConnected ? `${String(stream.remoteAddress)} ${String(stream.remotePort)}` : undefined;
}
