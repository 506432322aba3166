import { createHash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import type { Engine } from '../engine/engine';
import type { Reason } from '../http/reason';
import { keyOf, valueEntry } from '../stores/store';
import { kindOf, operationsIn, type Operations } from './operations';
import type { Params } from './params';

export interface Verdict {
  /** False if the request is a mutation, or could be one. */
  isRead: boolean;
  /** Present if it has to reach the handler. */
  reason?: Reason;
}

const CACHEABLE: Verdict = { isRead: true };
const INCREMENTAL: Verdict = { isRead: true, reason: 'graphql-operation' };
const NO_QUERY: Verdict = { isRead: false, reason: 'graphql-operation' };
/** A hit would keep the server from learning the text. */
const REGISTRATION: Verdict = { isRead: true, reason: 'persisted-query' };
const UNKNOWN_HASH: Verdict = { isRead: false, reason: 'persisted-query' };

/** Part of the key under which a store has a persisted document's `Operations`, as JSON. */
const FORMAT = 1;

/** In milliseconds. */
const LIFETIME = 400 * 24 * 3600 * 1000;

/** In characters of JSON, enough for dozens of operations. A client can send a document with thousands. */
const LONGEST_REMEMBERED = 2048;

/** The documents that one cache has seen, by the SHA-256 of their text, which is also a persisted query's hash. */
export class Documents {
  readonly #known = new LRUCache<string, Operations>({ maxSize: 2 ** 22 });

  constructor(
    readonly engine: Engine,
    /** In characters. Parsing blocks the process. */
    readonly longest: number,
  ) {}

  /** It never waits, since a mutation whose client left meanwhile could no longer be read. */
  judge(params: Params | undefined): Verdict {
    if (!params) return NO_QUERY;
    const { query, hash, operationName } = params;
    if (query === undefined)
      return hash === undefined ? NO_QUERY : this.#judgeHash(hash, operationName);

    if (query.length > this.longest) return NO_QUERY;
    const digest = createHash('sha256').update(query).digest('hex');
    if (hash !== undefined && hash !== digest) return UNKNOWN_HASH;
    const operations =
      this.#known.get(digest) ?? this.#remember(digest, JSON.stringify(operationsIn(query)));
    const verdict = verdictOn(operations, operationName);
    if (hash === undefined || verdict !== CACHEABLE) return verdict;
    if (this.#known.has(hash)) void this.#save(hash, operations);
    return REGISTRATION;
  }

  #judgeHash(hash: string, operationName: string): Verdict {
    const operations = this.#known.get(hash);
    if (operations) return verdictOn(operations, operationName);
    void this.#load(hash);
    return UNKNOWN_HASH;
  }

  /** By way of JSON, since a name that is a slice of the document would keep all of it in memory. */
  #remember(digest: string, json: string): Operations {
    const operations = JSON.parse(json) as Operations;
    if (json.length <= LONGEST_REMEMBERED)
      this.#known.set(digest, operations, { size: 8 * json.length + 256 });
    return operations;
  }

  // Servers that share their persisted queries ask for a text only once. So the processes share what they learn.

  async #load(hash: string): Promise<void> {
    const { store, events, isStoreRemote } = this.engine;
    if (!isStoreRemote || !/^[\da-f]{64}$/.test(hash)) return;
    try {
      // No invalidation changes what a hash stands for.
      const { ended, entry = ended } = await store.lookup(keyFor(hash));
      const operations = entry && this.#remember(hash, entry.body.toString());
      if (operations && ended) await this.#save(hash, operations);
    } catch (error) {
      events.storeError(error);
    }
  }

  async #save(hash: string, operations: Operations): Promise<void> {
    const { store, events, isStoreRemote } = this.engine;
    if (!isStoreRemote) return;
    const [now, body] = [Date.now(), Buffer.from(JSON.stringify(operations))];
    const times = { bornAt: now, expiresAt: now, keptUntil: now + LIFETIME };
    const entry = valueEntry({ body, tags: [], checksum: store.clock.position, ...times });
    try {
      await store.save(keyFor(hash), entry, LIFETIME);
    } catch (error) {
      events.storeError(error);
    }
  }
}

const keyFor = (hash: string) => keyOf(`graphql ${FORMAT} ${hash}`);

function verdictOn(operations: Operations, operationName: string): Verdict {
  const kind = kindOf(operations, operationName);
  if (kind === 'query') return CACHEABLE;
  return kind === 'incremental' ? INCREMENTAL : NO_QUERY;
}
