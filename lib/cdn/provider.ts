/** How one kind of CDN is told what to keep, and what to drop. */
export interface Provider {
  readonly kind: string;
  /** The header with its lifetime, which other caches ignore. */
  readonly controlHeader: string;
  /** That header's value for a response that it must not keep. */
  readonly noStore: string;
  /** Present if `noStore` makes it pass the URL's requests for a while: the value that does not. */
  readonly zeroLifetime?: string;
  /** True if it keeps nothing that lacks that header. */
  readonly isOptIn?: true;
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
  /** Something that all its processes know and visitors do not. A function, so that inspecting does not show it. */
  secret(): string;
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
