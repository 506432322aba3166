/** How one kind of CDN is told what to keep, and what to drop. */
export interface Provider {
  readonly kind: string;
  /** The header with its lifetime, which other caches ignore. */
  readonly controlHeader: string;
  /** That header's value for a response that it must not keep. */
  readonly noStore: string;
  /** The same where it should keep the next one, if `noStore` would make it pass for a while. */
  readonly notYet?: string;
  /** True if it subtracts a response's `Age` from the lifetime. */
  readonly countsAge?: true;
  readonly keyHeader: string;
  readonly keySeparator: string;
  /** How many surrogate keys fit into that header. */
  readonly mostKeys: number;
  /** Request headers that matter for every page, and that it heeds only if `Vary` names them. */
  readonly alwaysVary?: readonly string[];
  /** Present if it ignores `Vary`: the request headers that it tells apart by itself. */
  readonly keyedOn?: readonly string[];
  /** True if it stands next to the application, so that other CDNs fetch from it. */
  readonly isInner?: true;
  readonly targets: readonly Target[];
}

/** A place to send purges to: a provider's API, or one Varnish server. */
export interface Target {
  /** For errors and metrics. It holds no secret. */
  readonly name: string;
  /** The same in all processes that mean the same cache by it. */
  readonly id: string;
  readonly keysPerCall: number;
  /** The pause between two rounds of calls, in milliseconds. */
  readonly interval: number;
  readonly hasSoftPurge: boolean;
  /** Rejects unless the purge has been accepted. */
  purge(keys: readonly string[], isSoft: boolean): Promise<void>;
}
