import { setImmediate } from '../../../node/timers';
import { isCluster, type Client } from './client';

/** More would reach Redis in one lump, behind which calls would wait out their deadlines. */
const MOST_BYTES = 65_536;

/**
 * The calls that are asked for within one turn of the event loop. They are made at its end, and to
 * one server in one write, since a write costs more than a command.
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

  /** Tells of a value that a call is to send. A batch that is full leaves at once. */
  weigh(bytes: number): void {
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
