import type { Checksum } from './checksum';

/** How the processes that share a store agree on which of them renders a key. */
export interface Leases {
  /** Takes a key's lease for at most `longest` milliseconds, even from this process or `holder`. */
  claim(name: string, checksum: Checksum, longest: number, holder?: Holder): Promise<Claim>;
}

/** `'refused'` is a hit-for-miss: another process has just found the key uncacheable. */
export type Claim = Lease | Holder | 'refused';

export interface Lease {
  /** Whether another process had the lease a moment ago, and so may have stored the entry. */
  wasJustReleased: boolean;
  /** Never rejects: an unreleased lease expires. */
  release(isRefused: boolean): Promise<void>;
}

/** Another process's rendering. */
export interface Holder {
  id: string;
  checksum: Checksum;
  /** Resolves when the lease ends, or at `deadline`, a `performance.now()` time. */
  ended(deadline: number): Promise<void>;
}

export function isHolder(claim: Claim): claim is Holder {
  return typeof claim === 'object' && 'ended' in claim;
}
