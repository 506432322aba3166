import { setImmediate } from '../../../node/timers';
import { isCluster, type Client } from './client';

/** Calls queued behind a larger write could time out. */
const MOST_BYTES = 65_536;

/**
 * Collects the calls of one event loop turn and sends them at its end. For a single server they
 * share one socket write, since a write costs more than a command.
 */
export class Batch {
  #calls: (() => void)[] = [];
  #bytes = 0;
  readonly #client: Client;

  constructor(client: Client) {
    this.#client = client;
  }

  get isEmpty(): boolean {
    return this.#calls.length === 0;
  }

  /** `call` must reject rather than throw. */
  add<T>(call: () => Promise<T>): Promise<T> {
    if (this.isEmpty) setImmediate(() => this.flush());
    return new Promise((resolve) => this.#calls.push(() => resolve(call())));
  }

  /** Counts the bytes that a call will send, and flushes a full batch. */
  addBytes(bytes: number): void {
    this.#bytes += bytes;
    if (this.#bytes >= MOST_BYTES) this.flush();
  }

  flush(): void {
    const calls = this.#calls;
    [this.#calls, this.#bytes] = [[], 0];
    const client = this.#client;
    const isJoined = calls.length > 1 && !isCluster(client) && client.status === 'ready';
    const stream = isJoined ? client.stream : undefined;
    stream?.cork();
    for (const call of calls) call();
    stream?.uncork();
  }
}
