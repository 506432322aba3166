import { once } from 'node:events';
import type { Redis } from 'ioredis';
import { isCluster, type Client } from './client';

const PROBE_TIMEOUT = 1000;

/**
 * Makes the application's client look for a new primary. A frozen or partitioned server leaves its
 * connections open, and by default ioredis waits on them for ever.
 */
export async function reroute(client: Client): Promise<void> {
  if (isCluster(client)) {
    if (client.status === 'ready') client.refreshSlotsCache();
  } else if (client.options.sentinels && (await hasPrimaryMoved(client))) {
    // Only after a failover: reconnecting resends unanswered commands, the application's too.
    client.disconnect(true);
  }
}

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
  const isConnected = status === 'connect' || status === 'ready';
  return isConnected ? `${String(stream.remoteAddress)} ${String(stream.remotePort)}` : undefined;
}
