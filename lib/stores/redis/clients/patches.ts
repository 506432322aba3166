// If a check here fails, each call of the store fails with its error, so requests go to the handler.
import type { Cluster, Redis } from 'ioredis';
import { checkOnce } from '../../../instrument/check';

type Client = Redis | Cluster;
type Command = (...args: unknown[]) => Promise<unknown>;
type Invoke = (method: 'call' | 'getBuffer', args: unknown[]) => Promise<unknown>;

/**
 * Calls a client's command methods without autopipelining: a pipeline waits for the one before it, and
 * fails if a cluster has moved one of its keys. The methods read only `options` and `sendCommand`.
 */
function invoker(client: Client, keyPrefix: unknown, sendCommand: unknown): Invoke {
  const self = { options: { keyPrefix }, sendCommand };
  return (method, args) => (client[method] as Command).apply(self, args);
}

const check = checkOnce<Client>('ioredis', {
  'the commands going through this.sendCommand'(client) {
    let calls = 0;
    // ioredis's own methods: the application may have wrapped the client's.
    const invoke = invoker(Object.getPrototypeOf(client) as Client, '', () => (calls += 1));
    void invoke('call', ['ping', []]);
    void invoke('getBuffer', ['key']);
    return calls === 2;
  },
  'condition.select': (client) =>
    client.isCluster || 'select' in { ...(client as Redis).condition },
});

/** Call the function that this returns only when the client has connected. */
export function withoutAutopipelining(client: Client): Invoke {
  const invoke = invoker(client, client.options.keyPrefix, client.sendCommand.bind(client));
  return (method, args) => {
    const failed = check(client, client);
    return failed ? Promise.reject(failed) : invoke(method, args);
  };
}

/** The database that a connected client takes itself to be in, also if Redis has refused `SELECT`. */
export function databaseOf(client: Client): number {
  return client.isCluster ? 0 : ((client as Redis).condition?.select ?? 0);
}
