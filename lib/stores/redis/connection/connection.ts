import { LONGEST_TIMER } from '../../../config/duration';
import { outsideScope } from '../../../node/context';
import { clearTimeout, performance, setImmediate, setTimeout } from '../../../node/timers';
import { Histogram } from '../../../observability/prometheus';
import type { Client, OwnClient } from '../clients/client';
import { failed, isFromReplica, timedOut } from './errors';

/** One round trip's commands. */
export type Work<T> = (client: Client) => Promise<T>;

/** How long a write waits for a connection that is being made, in milliseconds. */
const CONNECT_TIMEOUT = 5000;

/** A client with a timeout on every call. */
export class Connection {
  readonly timeout: number;
  /** Includes failed calls, but not probes. */
  readonly latency = new Histogram();
  readonly batch = new Batch((send) => this.#client.batch(send));
  isClosing = false;
  #client: Client;
  /** Present unless the client is the application's. */
  readonly #open: (() => OwnClient) | undefined;
  #openedAt = performance.now();
  /** Until when the first connection may take. It is set by the first call, and ends with the first command. */
  #startsBy: number | undefined;
  readonly #calls = new Set<Promise<unknown>>();

  constructor(source: Client | (() => OwnClient), timeout: number) {
    this.timeout = Math.min(timeout, LONGEST_TIMER);
    this.#open = typeof source === 'function' ? source : undefined;
    this.#client = typeof source === 'function' ? source() : source;
  }

  get isReady(): boolean {
    return this.#client.isReady;
  }

  /** True while the first connection is being made, and nothing suggests that it will fail. */
  get isStarting(): boolean {
    return performance.now() < (this.#startsBy ?? 0) && !this.#client.readiness.isFailing;
  }

  /** Rejects with a `TagstampError`, at the latest after `timeout`, connecting included. */
  run<T>(work: Work<T>): Promise<T> {
    const start = performance.now();
    const call = outsideScope(() => this.#within(this.timeout, work));
    const forget = (): void => {
      this.#calls.delete(call);
      this.latency.observe((performance.now() - start) / 1000);
    };
    this.#calls.add(call);
    call.then(forget, forget);
    return call;
  }

  /** Waits for a connection that is being made, unless the attempt before it has failed. */
  async connected(): Promise<void> {
    if (this.#client.readiness.isFailing) return;
    const timeout = Math.max(CONNECT_TIMEOUT, this.timeout);
    await outsideScope(() => this.#within(timeout, () => Promise.resolve()));
  }

  /** Like `run`, but delays neither `close` nor process exit. */
  probe<T>(work: Work<T>, timeout: number): Promise<T> {
    return outsideScope(() => this.#within(timeout, work, true));
  }

  /** Reconnects, or looks for a new primary, when the server stops responding. */
  async reroute(key: string): Promise<void> {
    if (this.isClosing) return;
    if (!this.#open) await this.#client.reroute(key);
    else if (this.isReady || performance.now() - this.#openedAt > CONNECT_TIMEOUT) this.#reopen();
  }

  /** Waits for pending calls, then disconnects, unless the client is the application's. */
  async close(): Promise<void> {
    this.isClosing = true;
    // A call may start another, so loop, but do not let new requests delay closing for ever.
    const deadline = performance.now() + this.timeout;
    while ((this.#calls.size > 0 || !this.batch.isEmpty) && performance.now() <= deadline) {
      this.batch.flush();
      await Promise.allSettled(this.#calls);
    }
    if (this.#open) (this.#client as OwnClient).disconnect();
  }

  #reopen(): void {
    if (!this.#open || this.isClosing) return;
    const old = this.#client as OwnClient;
    [this.#client, this.#openedAt] = [this.#open(), performance.now()];
    old.disconnect();
  }

  #within<T>(timeout: number, work: Work<T>, isBackground = false): Promise<T> {
    const client = this.#client;
    this.#startsBy ??= performance.now() + CONNECT_TIMEOUT;
    return new Promise((resolve, reject) => {
      let withdraw: (() => void) | undefined;
      const giveUp = (): void => {
        withdraw?.();
        reject(timedOut(client, timeout));
      };
      // Timers run before I/O. After a blocked event loop, read a waiting reply before timing out.
      const timer = setTimeout(() => setImmediate(giveUp), timeout);
      if (isBackground) timer.unref();

      const fail = (error: unknown): void => {
        clearTimeout(timer);
        reject(failed(client, error));
        // After a failover, a managed service's host name leads to the new primary.
        if (isFromReplica(error) && client === this.#client) this.#reopen();
      };
      const send = (): void => {
        this.#startsBy = 0;
        work(client).then((result) => {
          clearTimeout(timer);
          client.readiness.answered();
          resolve(result);
        }, fail);
      };
      if (client.isReady) send();
      else withdraw = client.readiness.wait((error) => (error ? fail(error) : send()));
    });
  }
}

/** Calls queued behind a larger write could time out. */
const MOST_BYTES = 65_536;

/**
 * Collects the calls of one event loop turn and sends them at its end. For a single server they
 * share one socket write, since a write costs more than a command.
 */
class Batch {
  #calls: (() => void)[] = [];
  #bytes = 0;

  constructor(readonly inOneWrite: (send: () => void) => void) {}

  get isEmpty(): boolean {
    return this.#calls.length === 0;
  }

  /** `call` must reject rather than throw. */
  add<T>(call: () => Promise<T>): Promise<T> {
    if (this.isEmpty) setImmediate(() => this.flush());
    return outsideScope(() => new Promise((resolve) => this.#calls.push(() => resolve(call()))));
  }

  /** Counts the bytes that a call will send, and flushes a full batch. */
  addBytes(bytes: number): void {
    this.#bytes += bytes;
    if (this.#bytes >= MOST_BYTES) this.flush();
  }

  flush(): void {
    const calls = this.#calls;
    [this.#calls, this.#bytes] = [[], 0];
    if (calls.length > 1) this.inOneWrite(() => calls.forEach((call) => call()));
    else calls[0]?.();
  }
}
