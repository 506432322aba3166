import { createHash } from 'node:crypto';
import { messageOf } from '../../../errors';
import { databaseOf, withoutAutopipelining } from '../../../patches/ioredis';
import type { Client } from './client';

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
  readonly #invoke: ReturnType<typeof withoutAutopipelining>;

  constructor(client: Client) {
    this.#client = client;
    this.#invoke = withoutAutopipelining(client);
  }

  get database(): number {
    return databaseOf(this.#client);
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
}
