import { Redis, type Cluster } from 'ioredis';
import { invalid } from '../../config/check';
import { LONGEST_TIMER } from '../../config/duration';
import { messageOf, TagstampError } from '../../errors';

export type Client = Redis | Cluster;

/** An ioredis client, with a deadline on all that is asked of it. */
export class Connection {
  readonly #client: Client;
  readonly #timeout: number;
  readonly #isOurs: boolean;
  readonly #calls = new Set<Promise<unknown>>();
  /** Why our own client is not connected, which its commands' errors do not say. */
  #trouble = '';

  constructor(urlOrClient: unknown, timeout: number) {
    this.#timeout = Math.min(timeout, LONGEST_TIMER);
    this.#isOurs = typeof urlOrClient === 'string';
    this.#client =
      typeof urlOrClient === 'string' ? this.#open(urlOrClient) : checkClient(urlOrClient);
  }

  /** Runs the commands of one store call, all within one deadline. */
  async run<T>(commands: (client: Client) => Promise<T>): Promise<T> {
    const call = this.#inTime(commands(this.#client));
    this.#calls.add(call);
    try {
      return await call;
    } finally {
      this.#calls.delete(call);
    }
  }

  /** Lets the calls that are under way finish, then ends the connection if it was opened here. */
  async close(): Promise<void> {
    await Promise.allSettled(this.#calls);
    if (this.#isOurs) this.#client.disconnect();
  }

  #inTime<T>(reply: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const giveUp = (): void => {
        const message = `Redis did not answer within ${this.#timeout} ms${this.#trouble}.`;
        reject(new TagstampError('TAGSTAMP_STORE_TIMEOUT', message));
      };
      // After a busy stretch, timers run before sockets are read: let a waiting answer win.
      const timer = setTimeout(() => setImmediate(giveUp), this.#timeout);
      reply
        .then(resolve, (error: unknown) => {
          // Not given as the `cause`: it carries the command's arguments, a password or a page.
          const message = `Redis failed${this.#trouble}: ${explain(error)}`;
          reject(new TagstampError('TAGSTAMP_STORE_FAILED', message));
        })
        .finally(() => clearTimeout(timer));
    });
  }

  #open(url: string): Redis {
    if (!/^rediss?:\/\//.test(url) || !URL.canParse(url)) {
      // The text is left out, since it may hold a password.
      const message =
        "redisStore's URL is not valid. It must look like redis://user:password@host:6379/0, or start with rediss:// for TLS, with any special character in the password percent-encoded.";
      throw new TagstampError('TAGSTAMP_INVALID_OPTION', message);
    }
    const client = new Redis(url, {
      // Each failed attempt to connect empties the queue, so that an outage cannot fill the heap.
      maxRetriesPerRequest: 1,
      retryStrategy: (attempt) => Math.min(attempt * 50, 500),
      // Nothing is under way by then, and this timer would keep the process alive.
      disconnectTimeout: 0,
    });
    client.on('error', (error: Error & { code?: string }) => {
      this.#trouble = ` (${error.message || String(error.code)})`;
    });
    client.on('ready', () => (this.#trouble = ''));
    return client;
  }
}

/** ioredis reports a lost connection by naming an option of its own, which is not the cause. */
function explain(error: unknown): string {
  const message = messageOf(error);
  return message.includes('maxRetriesPerRequest') ? 'there is no connection.' : message;
}

function checkClient(value: unknown): Client {
  const has = (method: string): boolean =>
    typeof (value as Record<string, unknown> | null | undefined)?.[method] === 'function';
  if (has('getBuffer') && has('evalsha')) return value as Client;

  if (has('evalSha')) {
    const message =
      'redisStore was given a node-redis client (the "redis" package). Pass its redis:// URL instead, or an ioredis client.';
    throw new TagstampError('TAGSTAMP_INVALID_OPTION', message);
  }
  const hint = value === undefined ? '. If it comes from REDIS_URL, set that variable' : '';
  throw invalid("redisStore's first argument", value, `a redis:// URL or an ioredis client${hint}`);
}
