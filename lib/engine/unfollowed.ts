/** Something that a computation has read, and that can change without an invalidation. See `auto/`. */
export interface Unfollowed {
  kind: 'service' | 'connection' | 'sql' | 'unfinished' | 'callback' | 'nothing';
  /** Ends a sentence that begins with "The handler". It holds none of the user's data. */
  deed: string;
  /** Present if the cause is a lasting one. */
  remedy?: string;
  peer?: Peer;
  /** By `Date.now()`. Without it, `fallbackTtl` applies. */
  freshUntil?: number;
  /** True until all of it has arrived. */
  isPending?: boolean;
  /** True if it is meant for one user. */
  isPrivate?: boolean;
  /** True if it keeps a result with a fixed `ttl` from being stored. */
  needsAuto?: boolean;
  /** True for a connection whose traffic is seen call by call. */
  isCovered?: boolean;
  /** True if an inner computation has read it. */
  isInherited?: boolean;
}

/** The other end of a connection. */
export interface Peer {
  /** Or the path of a Unix socket. */
  host: string;
  /** The same, with the port if there is one. */
  name: string;
}

export function peerAt(given: string | null | undefined, port?: number | string | null): Peer {
  const plain = given?.startsWith('/') ? given : (given || 'localhost').toLowerCase();
  const host = /^[\da-f.]*:[\da-f.:]*$/.test(plain) ? `[${plain}]` : plain;
  return { host, name: port && !host.startsWith('/') ? `${host}:${port}` : host };
}

/** What to do about traffic to a peer. */
export function remedyAt(peer: Peer | undefined): string {
  const ignoring = peer ? `set ignoreHosts: ['${peer.name}']` : 'run it in cache.ignore()';
  return `If that shapes no page, as with a logger, ${ignoring}. Otherwise set fallbackTtl.`;
}
