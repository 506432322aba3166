import type { Engine } from '../engine/engine';
import { Scope } from '../engine/scope';
import type { Reason } from '../http/reason';
import { serverOf } from '../instrument/node';
import type { HeadersRead } from '../node/intercept/header-reads';
import { attempt, type Awaitable } from '../node/promises';
import type { Checksum } from '../stores/checksum';
import type { Key } from '../stores/store';
import type { Choice } from '../strategies/chooser';
import type { AdapterRequest } from './adapter-request';
import type { Markers } from './fragments/markers';
import { FragmentResults } from './fragments/results';

/** A property of the response. In a `WeakMap`, every request would survive a garbage collection. */
const STATE = Symbol('tagstamp');

const NO_TAGS = new Set<string>();

type WithState = { [STATE]?: ResponseState };

/** Why a response was not stored, and the status that its handler gave it. */
export interface Refusal {
  reason: Reason;
  status: number;
}

/** Follows a request that the cache has sent in the background. */
export interface SubrequestObserver {
  /** True if a fresh entry is to be compared with a new rendering, for the policy's `verify`. */
  readonly isVerifying?: boolean;
  /** True if the entry is to be replaced, for the policy's `refresh`. */
  readonly isForced?: boolean;
  /** The primary key of the shell that it is to render, and the depth of that key's middleware. */
  readonly shell?: { key: string; depth: number };
  /** True if that shell is rendered without the visitor's credentials. */
  readonly isAnonymous?: boolean;
  /** True if it keeps the visitor's address all the same, for the policy's `variant`. */
  readonly keepsAddress?: boolean;
  lookedUp?(key: Key): void;
  /** It has come to its shell's middleware with another key. Nothing more is done for it. */
  strayed(): void;
  /** `saved` resolves when the store has answered. */
  saving?(saved: Promise<void>): void;
  refused?(refusal: Refusal): void;
  failed(error: unknown): void;
}

/** A response's tags, policies and `skip()`, shared by every cache middleware that it passes. */
export class ResponseState {
  /** The policy of each cache middleware, the outermost first. Their `tags`, `vary` and `variant` add up. */
  readonly choices: Choice[] = [];
  /** Every path that those middlewares saw. There are several if the URL was rewritten. */
  paths: readonly string[] = [];
  /** The innermost partition. */
  partition: string | undefined;
  isSkipped = false;
  /** True if the handler has read a header that is named like a credential. */
  isPersonal = false;
  /** How many cache middlewares the request has entered. */
  depth = 0;
  /** True if middleware before the first of them has wrapped the sending of the response. */
  isWrappedUpstream = false;
  #tags: Set<string> | undefined;
  #checksums: [owner: object, Checksum][] | undefined;
  #upstreamReads: HeadersRead | undefined;
  /** Present if the cache has sent the request itself. */
  subrequest: SubrequestObserver | undefined;
  /** Present once a rendering has begun under the option `ambient`. */
  scope: Scope | undefined;
  /** The scope in which the request has entered its first cache middleware. */
  scopeOnEntry: Scope | undefined;
  /** True if an outer cache middleware has not seen what was read after it. */
  isUnobserved = false;
  /** That of the innermost cache middleware. */
  adapter: AdapterRequest | undefined;
  /** Present once the handler has asked for a fragment. */
  markers: Markers | undefined;
  #fragments: FragmentResults | undefined;
  #deferredPolicies: (() => Awaitable<unknown>)[] | undefined;
  #onInnerMiddleware: (() => void) | undefined;
  #onChange: (() => void) | undefined;

  static of(res: object): ResponseState {
    return ((res as WithState)[STATE] ??= new ResponseState());
  }

  /** True if a cache middleware, `tag()` or `skip()` has touched this response. */
  static existsFor(res: object): boolean {
    return (res as WithState)[STATE] !== undefined;
  }

  get tags(): ReadonlySet<string> {
    return this.#tags ?? NO_TAGS;
  }

  /** Present if the request is part of another computation, as when a handler calls `app.inject()`. */
  get enclosing(): Scope | undefined {
    const scope = this.scopeOnEntry;
    const isOwn = scope?.mode === 'arrival' && this.adapter && serverOf(this.adapter.req);
    return this.subrequest || isOwn ? undefined : scope;
  }

  get fragments(): FragmentResults {
    return (this.#fragments ??= new FragmentResults());
  }

  markAsSubrequest(observer: SubrequestObserver): void {
    this.subrequest = observer;
  }

  /** What was read may have been a credential. */
  markAsUnobserved(): void {
    this.isUnobserved = this.isPersonal = true;
  }

  markAsPersonal(): void {
    this.isPersonal = true;
  }

  /** Returns the depth of the cache middleware that the request is entering. */
  enterMiddleware(adapter: AdapterRequest): number {
    const { res } = (this.adapter = adapter);
    if (this.depth === 0) {
      this.isWrappedUpstream = Object.hasOwn(res, 'writeHead') || Object.hasOwn(res, 'end');
      this.scopeOnEntry = Scope.current();
    }
    this.#onInnerMiddleware?.();
    this.#onInnerMiddleware = undefined;
    return ++this.depth;
  }

  /** Calls back once, if the request enters another cache middleware. */
  onInnerMiddleware(listener: () => void): void {
    this.#onInnerMiddleware = listener;
  }

  addChoice(choice: Choice, paths: readonly string[]): void {
    this.paths = this.choices.length === 0 ? paths : this.paths.concat(paths);
    this.choices.push(choice);
  }

  /** An inner cache middleware may yet take the request for a read, and then needs this one's policy too. */
  deferPolicy(enter: () => Awaitable<unknown>): void {
    (this.#deferredPolicies ??= []).push(enter);
  }

  /** Enters those policies, the outermost first. Throws or rejects if a callback does. */
  enterDeferredPolicies(): Awaitable<void> {
    const enter = this.#deferredPolicies?.shift();
    if (enter) return attempt(enter, () => this.enterDeferredPolicies());
  }

  enterPartition(partition: string | undefined): void {
    this.partition = partition ?? this.partition;
  }

  /**
   * The checksum for the response. If an outer cache middleware has begun a rendering, the request
   * may have read data since then, so that earlier checksum counts in place of `current`.
   * `owner` is the store, or its `Lag`.
   */
  checksumFor(owner: object, current: Checksum): Checksum {
    return this.#checksums?.find(([other]) => other === owner)?.[1] ?? current;
  }

  beginRendering(owner: object, current: Checksum): Checksum {
    (this.#checksums ??= []).push([owner, current]);
    return this.checksumFor(owner, current);
  }

  /** An inner cache middleware goes on with what the outer one has begun. */
  beginScope(engine: Engine): Scope | undefined {
    this.scope?.handOver(engine);
    return engine.ambient ? (this.scope ??= new Scope(this, engine, this.enclosing)) : undefined;
  }

  /** What hooks and guards have read is taken once, and counts for the inner cache middlewares too. */
  useUpstreamReads(take: () => HeadersRead): HeadersRead {
    return (this.#upstreamReads ??= take());
  }

  useMarkers(make: () => Markers): Markers {
    return (this.markers ??= make());
  }

  /** Throws if a policy's callback does. */
  addPolicyTags(): void {
    for (const { rules, scopes } of this.choices) {
      for (const scope of scopes) for (const tagsOf of rules.tags) this.addTags(tagsOf(scope));
    }
  }

  addTags(tags: readonly string[]): void {
    const { size } = (this.#tags ??= new Set());
    for (const tag of tags) this.#tags.add(tag);
    if (this.#tags.size === size) return;
    this.enclosing?.addTags(tags);
    this.#changed();
  }

  skip(): void {
    this.isSkipped = true;
    this.#changed();
  }

  /** Calls back once, at the next new tag or `skip()`. */
  onChange(listener: () => void): void {
    this.#onChange = listener;
  }

  #changed(): void {
    const listener = this.#onChange;
    this.#onChange = undefined;
    listener?.();
  }
}
