import { suggest } from '../config/check';
import { failure, show, TagstampError } from '../errors';
import type { Reason } from '../http/reason';
import { isThenable } from '../node/promises';
import { getOrInsert } from '../util';
import { Counter } from './prometheus';

export interface RequestEvent {
  method: string;
  url: string;
  /** The name of the strategy that applied, if one did. */
  strategy: string | undefined;
}

/** How a hit was served. `collapsed` means that it waited for another request's rendering. */
export type HitKind = 'fresh' | 'collapsed' | 'stale-while-revalidate' | 'stale-if-error';

/** How the handler's response differs from an entry. */
export interface Mismatch {
  /** The first of these that differs. */
  difference: 'status' | 'body' | 'headers';
  /** The response headers that differ, in lower case. */
  headerNames: string[];
  /** Both are decompressed. They may hold personal data. */
  storedBody: Buffer;
  renderedBody: Buffer;
}

/** What each event's listeners are called with. */
export interface CacheEvents {
  hit: RequestEvent & { kind: HitKind };
  /**
   * `reason` says why the response is not being stored, if it is not. For `untracked` and
   * `untracked-sql`, `explanation` names the host, the table or the function. `invalidatedBy` is the tag
   * that ended the previous entry, where that is known.
   */
  miss: RequestEvent & { reason: Reason | undefined; explanation?: string; invalidatedBy?: string };
  /** `header` is the one that gave the reason `credential-header`. */
  bypass: RequestEvent & { reason: Reason; header?: string };
  /**
   * `ttl` is in seconds, and `bytes` is the length of the body. `vary` has the request headers that
   * select the entry, if any do.
   */
  store: RequestEvent & { tags: string[]; ttl: number; bytes: number; vary?: string[] };
  /** `verify` or `dryRun` has found an entry wrong. */
  mismatch: RequestEvent & Mismatch;
  /** `all` is true for `clear()`, which has no tags. */
  invalidate: { tags: string[]; all: boolean; soft: boolean };
  error: Error & { code?: string };
}

export interface Stats {
  hits: number;
  misses: number;
  bypasses: number;
  errors: number;
}

export type EventName = keyof CacheEvents;
export type Listener<Name extends EventName> = (event: CacheEvents[Name]) => unknown;

/** `errorOnce` reports so many causes for each code. */
const MOST_MESSAGES = 100;

/** Counts and emits events. Unlike an `EventEmitter`'s, its `emit` never throws. */
export class Events {
  readonly requests = new Counter(['outcome', 'strategy', 'reason']);
  readonly comparisons = new Counter(['mode', 'strategy', 'result']);
  isClosed = false;
  #errors = 0;
  readonly #listeners: Record<EventName, Listener<never>[]> = {
    hit: [],
    miss: [],
    bypass: [],
    store: [],
    mismatch: [],
    invalidate: [],
    error: [],
  };
  readonly #own = new Set<object>();
  /** The messages that `errorOnce` has reported, by code. */
  readonly #reported = new Map<string, Set<string>>();
  readonly #warned = new Set<string | undefined>();

  on<Name extends EventName>(name: Name, listener: Listener<Name>): void {
    this.#listeners[name] = [...this.#checked(name, listener), listener];
  }

  off<Name extends EventName>(name: Name, listener: Listener<Name>): void {
    this.#listeners[name] = this.#checked(name, listener).filter((other) => other !== listener);
  }

  /** For the library's own listeners, which `hasListener` does not count. */
  watch<Name extends EventName>(name: Name, listener: Listener<Name>): void {
    this.#own.add(listener);
    this.on(name, listener);
  }

  hasListener(name: EventName): boolean {
    return this.#listeners[name].some((listener) => !this.#own.has(listener));
  }

  /** `describe` is called only if there is a listener. */
  emit<Name extends EventName>(name: Name, describe: () => CacheEvents[Name]): void {
    const listeners = this.#listeners[name];
    if (listeners.length === 0) return;
    const event = describe();
    for (const listener of listeners) {
      try {
        const result = listener(event as never);
        if (isThenable(result))
          result.then(undefined, (error: unknown) => this.#failed(name, error));
      } catch (error) {
        this.#failed(name, error);
      }
    }
  }

  /** Reports an error that a caller also receives. */
  rejected(thrown: unknown): void {
    this.#errors += 1;
    this.emit('error', () => thrown as CacheEvents['error']);
  }

  /** Reports an error that no caller receives. */
  error(thrown: unknown): void {
    if (!this.hasListener('error')) this.#warn(thrown as CacheEvents['error']);
    this.rejected(thrown);
  }

  /** For a failed lookup or save. `close()` cuts those off, and nothing is lost by that. */
  storeError(error: unknown): void {
    if (!this.isClosed) this.error(error);
  }

  close(): void {
    this.isClosed = true;
  }

  /** For a lasting cause, which each request may meet again. */
  errorOnce(error: TagstampError): void {
    const messages = getOrInsert(this.#reported, error.code, () => new Set());
    if (messages.has(error.message) || messages.size >= MOST_MESSAGES) return;
    messages.add(error.message);
    this.error(error);
  }

  stats(): Stats {
    const { requests } = this;
    return {
      hits: requests.total('hit'),
      misses: requests.total('miss'),
      bypasses: requests.total('bypass'),
      errors: this.#errors,
    };
  }

  #failed(name: EventName, cause: unknown): void {
    const error = failure('TAGSTAMP_CALLBACK_FAILED', `A listener for '${name}' threw`, cause);
    if (name === 'error') this.#warn(error);
    else this.error(error);
  }

  /** Once per code, so that a broken cache is noticed without flooding the log. */
  #warn({ code, message }: CacheEvents['error']): void {
    if (this.#warned.has(code)) return;
    this.#warned.add(code);
    const detail = "Listen with cache.on('error', listener) to see every error.";
    process.emitWarning(message, { type: 'TagstampWarning', code, detail });
  }

  #checked(name: EventName, listener: unknown): Listener<never>[] {
    if (!Object.hasOwn(this.#listeners, name)) {
      const advice = suggest(name, Object.keys(this.#listeners));
      const message = `There is no event ${show(name)}. ${advice}`;
      throw new TagstampError('TAGSTAMP_INVALID_ARGUMENT', message);
    }
    if (typeof listener !== 'function') {
      const message = `The listener for '${name}' is ${show(listener)}. It must be a function.`;
      throw new TagstampError('TAGSTAMP_INVALID_ARGUMENT', message);
    }
    return this.#listeners[name];
  }
}
