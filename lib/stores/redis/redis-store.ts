import { createHash } from 'node:crypto';
import { checkCount, checkNames, checkObject, invalid } from '../../config/check';
import { parseDuration, type Duration } from '../../config/duration';
import { messageOf } from '../../errors';
import { isCurrent, isValid, randomEpoch, softenedAt } from '../checksum';
import type { Checksum, Latest } from '../checksum';
import { DEFAULT_MAX_TAGS, isEntry, nameOf } from '../store';
import type { Entry, Key, Lookup, Store, Variants } from '../store';
import { Connection, type Client } from './connection';
import { decode, encode } from './format';
import { CHECK, CLEAR, INVALIDATE, SET_AND_EXTEND, type Script } from './scripts';

export interface RedisStoreOptions {
  /** What the cache's keys start with. Caches with one prefix are one cache. Default `tagstamp:`. */
  prefix?: string;
  /** How long to wait for Redis. A number is seconds. Default `'250ms'`. */
  timeout?: Duration;
  /** How many invalidated tags are remembered one by one. Default 100,000. */
  maxTags?: number;
}

/**
 * The part of an ioredis `Redis` or `Cluster` that tells it from other clients. It is spelt out
 * so that a client of either major version fits, whichever one the types resolve to.
 */
interface IoredisClient {
  getBuffer(key: string): Promise<Buffer | null>;
}

/** A store that processes share. It takes a `redis://` or `rediss://` URL, or an ioredis client. */
export function redisStore(
  urlOrClient: string | IoredisClient | undefined,
  options: RedisStoreOptions = {},
): Store {
  const fields = checkObject("redisStore's second argument", options, "{ prefix: 'shop:' }");
  checkNames('redisStore', fields, ['prefix', 'timeout', 'maxTags']);
  const { prefix = 'tagstamp:', timeout = '250ms', maxTags = DEFAULT_MAX_TAGS } = fields;

  if (typeof prefix !== 'string' || prefix === '') {
    throw invalid('prefix', prefix, "a string that is not empty, such as 'shop:'");
  }
  const deadline = parseDuration('timeout', timeout);
  if (deadline === 0) throw invalid('timeout', timeout, "more than 0, such as '250ms'");
  const tagLimit = checkCount('maxTags', maxTags, 1);
  return new RedisStore(new Connection(urlOrClient, deadline), prefix, tagLimit);
}

/** What the log says at one moment. */
interface Reading {
  checksum: Checksum;
  now: number;
  latest: Latest;
}

/** No command touches two keys, so that the entries can spread over a cluster. */
class RedisStore implements Store {
  readonly #connection: Connection;
  readonly #prefix: string;
  readonly #maxTags: number;

  constructor(connection: Connection, prefix: string, maxTags: number) {
    this.#connection = connection;
    this.#prefix = prefix;
    this.#maxTags = maxTags;
  }

  lookup(key: Key): Promise<Lookup> {
    return this.#connection.run(async (client) => {
      const first = await this.#read(client, key.primary);
      const vary = first && !isEntry(first) ? first.vary : [];
      const held = vary.length > 0 ? await this.#read(client, key.variant(vary)) : first;
      const found = isEntry(held) ? held : undefined;

      const { checksum, now, latest } = await this.#check(client, found?.tags ?? []);
      const stands =
        found && now < found.keptUntil && isValid(found.checksum, checksum.epoch, latest.hard);
      const entry = stands ? found : undefined;
      const softened = entry && softenedAt(entry.checksum, latest, now);
      return { entry, softenedAt: softened, vary, checksum, now };
    });
  }

  save(key: Key, entry: Entry, ttl: number): Promise<void> {
    const { vary } = entry;
    const primary = this.#redisKey(key.primary);
    return this.#connection.run(async (client) => {
      if (vary.length === 0) {
        await client.set(primary, encode(entry), 'PX', ttl);
        return;
      }
      await Promise.all([
        client.set(this.#redisKey(key.variant(vary)), encode(entry), 'PX', ttl),
        client.eval(SET_AND_EXTEND, 1, primary, encode({ vary }), ttl),
      ]);
    });
  }

  async isCurrent(checksum: Checksum, tags: readonly string[]): Promise<boolean> {
    const reading = await this.#connection.run((client) => this.#check(client, tags));
    return isCurrent(checksum, reading.checksum.epoch, reading.latest);
  }

  async remove(key: Key, vary: readonly string[]): Promise<void> {
    await this.#connection.run((client) => client.unlink(this.#redisKey(nameOf(key, vary))));
  }

  async invalidate(tags: readonly string[], isSoft = false): Promise<void> {
    const members = tags.map((tag) => `${isSoft ? 'soft' : 'tag'}:${tag}`);
    const args = [String(this.#maxTags), ...members];
    await this.#connection.run((client) => this.#onLog(client, INVALIDATE, args));
  }

  async clear(): Promise<void> {
    await this.#connection.run((client) => this.#onLog(client, CLEAR, []));
  }

  close(): Promise<void> {
    return this.#connection.close();
  }

  /** Hashed, because a key is as long as its URL and may hold a credential that a page varies on. */
  #redisKey(key: string): string {
    return `${this.#prefix}entry:${createHash('sha256').update(key).digest('base64url')}`;
  }

  async #read(client: Client, key: string): Promise<Entry | Variants | undefined> {
    try {
      const bytes = await client.getBuffer(this.#redisKey(key));
      return bytes ? decode(bytes) : undefined;
    } catch (error) {
      if (messageOf(error).startsWith('WRONGTYPE')) return undefined;
      throw error;
    }
  }

  async #check(client: Client, tags: readonly string[]): Promise<Reading> {
    const reply = (await this.#onLog(client, CHECK, tags)) as unknown[];
    // A client with `stringNumbers` answers in strings.
    const [epoch = 0, stamp = 0, now = 0, hard = 0, soft = 0] = reply.map(Number);
    return { checksum: { epoch, stamp }, now, latest: { hard, soft } };
  }

  async #onLog(client: Client, script: Script, args: readonly string[]): Promise<unknown> {
    // ioredis flattens a list among the arguments. Spreading a long one would overflow the stack.
    const all = [`${this.#prefix}tag-log`, String(randomEpoch()), ...args] as unknown as string;
    try {
      return await client.evalsha(script.sha, 1, all);
    } catch (error) {
      if (!messageOf(error).startsWith('NOSCRIPT')) throw error;
      return client.eval(script.source, 1, all);
    }
  }
}
