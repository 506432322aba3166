import { createHash } from 'node:crypto';
import { messageOf } from '../../../errors';
import { isCluster, type Client } from './client';

type Argument = string | number | Buffer;

export interface Script {
  source: string;
  sha: string;
}

export function script(source: string): Script {
  return { source, sha: createHash('sha1').update(source).digest('hex') };
}

/** Sends commands through a client. None touches two keys, so the keys can spread over a cluster. */
export class Commands {
  readonly #client: Client;
  /**
   * The client as its command methods see it, but without autopipelining. A pipeline waits for the
   * one before it, and fails where a cluster has moved one of its keys.
   */
  readonly #direct: object;

  constructor(client: Client) {
    this.#client = client;
    this.#direct = {
      options: { keyPrefix: client.options.keyPrefix },
      sendCommand: client.sendCommand.bind(client),
    };
  }

  /** The one that the client takes itself to be in. */
  get database(): number {
    return isCluster(this.#client) ? 0 : (this.#client.condition?.select ?? 0);
  }

  send(name: string, args: readonly Argument[]): Promise<unknown> {
    return this.#invoke('call', [name, args]);
  }

  /** A string's bytes. A key of another type counts as missing. */
  async bytesOf(key: string): Promise<Buffer | null> {
    try {
      return (await this.#invoke('getBuffer', [key])) as Buffer | null;
    } catch (error) {
      if (messageOf(error).startsWith('WRONGTYPE')) return null;
      throw error;
    }
  }

  /** A script always runs on a primary, whatever the client's `scaleReads`. */
  async run({ sha, source }: Script, key: string, args: readonly Argument[]): Promise<unknown> {
    try {
      return await this.send('evalsha', [sha, 1, key, ...args]);
    } catch (error) {
      if (!messageOf(error).startsWith('NOSCRIPT')) throw error;
      return this.send('eval', [source, 1, key, ...args]);
    }
  }

  #invoke(method: 'call' | 'getBuffer', args: unknown[]): Promise<unknown> {
    return (this.#client[method] as (...args: unknown[]) => Promise<unknown>).apply(
      this.#direct,
      args,
    );
  }
}
