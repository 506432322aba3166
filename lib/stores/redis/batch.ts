import { isCluster, type Client } from './client';

/**
 * The calls that are asked for within one turn of the event loop. They are made at its end, and to
 * one server in one write, since a write costs more than a command.
 */
export class Batch {
  #calls: (() => void)[] = [];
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

  flush(): void {
    const calls = this.#calls;
    this.#calls = [];
    const client = this.#client;
    const isJoined = calls.length > 1 && !isCluster(client) && client.status === 'ready';
    const stream = isJoined ? client.stream : undefined;
    stream?.cork();
    for (const call of calls) call();
    stream?.uncork();
  }
}
