import { createHash } from 'node:crypto';
import { Breaker } from './connection/circuit-breaker';
import type { Connection, Work } from './connection/connection';
import { isReply, Refusal } from './connection/errors';

/**
 * A store's keys other than the log. In a cluster they are on other servers too, so they have a
 * breaker of their own: while one of those is down, invalidations still reach the log.
 */
export class Keyspace {
  readonly #breaker: Breaker;
  #failedKey = '';

  constructor(
    readonly connection: Connection,
    readonly prefix: string,
  ) {
    this.#breaker = new Breaker(connection, (commands) =>
      commands.send('pttl', [this.#failedKey]).catch((error: unknown) => {
        if (!isReply(error)) throw error;
      }),
    );
  }

  key(kind: 'entry' | 'variants' | 'lease', hash: string): string {
    return `${this.prefix}${kind}:${hash}`;
  }

  /** Runs commands on a key, in the order of the calls. */
  at<T>(key: string, work: Work<T>): Promise<T> {
    return this.connection.batch.add(() => this.#run(key, work));
  }

  async #run<T>(key: string, work: Work<T>): Promise<T> {
    this.#breaker.requireClosed();
    try {
      return await this.connection.run(work);
    } catch (error) {
      // A server that refuses, as a full one does, keeps nobody waiting.
      if (!(error instanceof Refusal)) {
        this.#failedKey = key;
        this.#breaker.trip(error);
      }
      throw error;
    }
  }
}

/** A name is as long as its URL, and may hold a credential that a page varies on. */
export function hashOf(name: string): string {
  // In UTF-8, two halves of surrogate pairs would be the same bytes.
  return createHash('sha256').update(name, 'utf16le').digest('base64url');
}
