import type { Checksum } from './checksum';

/** How the processes that share a store agree on which of them renders a key. */
export interface Leases {
  /**
   * Takes a key's lease for a rendering, for at most `longest` milliseconds. The process's own
   * leases are no obstacle, nor is that of the holder to `overrule`.
   */
  claim(name: string, checksum: Checksum, longest: number, overrule?: Holder): Promise<Claim>;
}

/** `'refused'` means that another process has just found the key to be uncacheable. */
export type Claim = Lease | Holder | 'refused';

export interface Lease {
  /** Whether another process had the lease a moment ago, and so may have stored the entry. */
  followsAnother: boolean;
  /** Never fails: a lease that is not released runs out. */
  release(isRefused: boolean): Promise<void>;
}

/** Another process's rendering. */
export interface Holder {
  id: string;
  checksum: Checksum;
  /** Resolves when it no longer has the lease, or at the deadline, by `performance.now()`. */
  ended(deadline: number): Promise<void>;
}

export function isHolder(claim: Claim): claim is Holder {
  return typeof claim === 'object' && 'ended' in claim;
}
