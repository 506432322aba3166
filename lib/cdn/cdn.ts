import type { CacheState } from '../response/middleware';
import { Edge } from './edge';
import type { Provider } from './provider';

/**
 * A cache in front of the application. Make one with `varnish`, `fastly` or `cloudflare` from
 * `tagstamp/cdn`: the members are internal and may change.
 */
export interface Cdn {
  /** Such as `varnish`. */
  readonly kind: string;
  /** @internal */
  readonly provider: Provider;
  /** @internal The rest of this folder is reached through here, so that only `tagstamp/cdn` loads it. */
  createEdge(cache: CacheState, all: readonly Cdn[]): Edge;
}

/** @internal */
export function cdnOf(provider: Provider): Cdn {
  return { kind: provider.kind, provider, createEdge };
}

function createEdge(cache: CacheState, all: readonly Cdn[]): Edge {
  const providers = all.map((it) => it.provider);
  return new Edge(cache, providers);
}
