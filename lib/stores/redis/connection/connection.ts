import { LONGEST_TIMER } from '../../../config/duration';
import { messageOrCode } from '../../../errors';
import { clearTimeout, performance, setImmediate, setTimeout } from '../../../node/timers';
import { Histogram } from '../../../observability/histogram';
import { Batch } from './batch';
import { checkClient, openClient, type Client } from './client';
import { Commands } from './commands';
import { failed, timedOut } from './errors';
import { whenReady } from './readiness';
import { reroute } from './reroute';

/** One round trip's commands. */
export type Work<T> = (commands: Commands) => Promise<T>;

/** An ioredis client with a timeout on every call. */
export class Connection {
  readonly timeout: number;
  /** Includes failed calls, but not probes. */
  readonly latency = new Histogram();
  readonly batch: Batch;
  isClosing = false;
  readonly #client: Client;
  readonly #commands: Commands;
  readonly #isOurs: boolean;
  readonly #calls = new Set<Promise<unknown>>();
  /** Our own client's last connection error, which command errors do not include. */
  #lastError = '';

  constructor(urlOrClient: unknown, timeout: number) {
    this.timeout = Math.min(timeout, LONGEST_TIMER);
    this.#isOurs = typeof urlOrClient === 'string';
    this.#client = this.#isOurs ? openClient(urlOrClient as string) : checkClient(urlOrClient);
    this.#commands = new Commands(this.#client);
    this.batch = new Batch(this.#client);
    if (!this.#isOurs) return;

    this.#client.on('error', (error) => (this.#lastError = messageOrCode(error)));
    this.#client.on('ready', () => (this.#lastError = ''));
  }

  get isReady(): boolean {
    return this.#client.status === 'ready';
  }

  /** Rejects with a `TagstampError`, at the latest after `timeout`, connecting included. */
  run<T>(work: Work<T>): Promise<T> {
    const start = performance.now();
    const call = this.#within(this.timeout, work, false);
    const forget = (): void => {
      this.#calls.delete(call);
      this.latency.observe((performance.now() - start) / 1000);
    };
    this.#calls.add(call);
    call.then(forget, forget);
    return call;
  }

  /** Like `run`, but delays neither `close` nor process exit. */
  probe<T>(work: Work<T>, timeout: number): Promise<T> {
    return this.#within(timeout, work, true);
  }

  /** Reconnects, or looks for a new primary, when the server stops responding. */
  async reroute(): Promise<void> {
    if (this.isClosing) return;
    if (!this.#isOurs) await reroute(this.#client);
    else if (['connect', 'ready'].includes(this.#client.status)) this.#client.disconnect(true);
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
    if (this.#isOurs) this.#client.disconnect();
  }

  #within<T>(timeout: number, work: Work<T>, isBackground: boolean): Promise<T> {
    return new Promise((resolve, reject) => {
      let withdraw: (() => void) | undefined;
      const giveUp = (): void => {
        withdraw?.();
        reject(timedOut(this.#client, timeout, this.#lastError));
      };
      // Timers run before I/O. After a blocked event loop, read a waiting reply before timing out.
      const timer = setTimeout(() => setImmediate(giveUp), timeout);
      if (isBackground) timer.unref();

      const fail = (error: unknown, lastError = this.#lastError): void => {
        clearTimeout(timer);
        reject(failed(this.#client, error, lastError));
      };
      const send = (): void => {
        work(this.#commands).then((result) => {
          clearTimeout(timer);
          resolve(result);
        }, fail);
      };
      if (this.isReady) send();
      else
        withdraw = whenReady(this.#client, (error, last) => (error ? fail(error, last) : send()));
    });
  }
}
