import { Aside, Scope } from '../../engine/scope';
import { peerAt, remedyAt, type Peer, type Unfollowed } from '../../engine/unfollowed';
import type { Headers } from '../../http/fields';
import { initialAge, statedLifetime } from '../../http/freshness';
import { directivesOf } from '../../http/headers/cache-control';
import { tried } from '../../util';

/** One HTTP request of a rendering, and what its answer means for the rendering's lifetime. */
export class Call {
  readonly read: Unfollowed = { kind: 'service', deed: '', isPending: true };

  constructor(scope: Scope, peer: Peer | undefined) {
    this.setPeer(peer);
    scope.unfollowed?.add(this.read);
  }

  setPeer(peer: Peer | undefined): void {
    this.read.peer = peer;
    this.#describe('and did not wait for the answer', remedyAt(peer));
  }

  /** It stays pending until `ended`. */
  answered(status: number, headers: Headers): void {
    const [{ read }, directives, now] = [this, directivesOf(headers), Date.now()];
    const isNoStore = directives.has('no-store');
    const lifetime = directives.has('no-cache') ? 0 : statedLifetime(headers, directives, now);
    const ignoring =
      'To store it all the same, make the call in cache.ignore() or in a memo with a fixed ttl.';
    read.isPrivate = directives.has('private');
    read.freshUntil = undefined;
    if (isNoStore || (lifetime !== undefined && lifetime <= 0)) {
      read.freshUntil = 0;
      this.#describe(`whose answer is ${isNoStore ? 'no-store' : 'stale at once'}`, ignoring);
    } else if (status >= 500) {
      this.#describe(`which answered ${status}`);
    } else if (lifetime === undefined) {
      this.#describe('whose answer has no lifetime', remedyAt(read.peer));
    } else {
      read.freshUntil = now + lifetime - initialAge(headers, now);
      this.#describe('whose answer has expired or is incomplete');
    }
    if (read.isPrivate && !isNoStore)
      this.#describe('whose answer is private', `Set partition. ${ignoring}`);
  }

  ended(): void {
    this.read.isPending = false;
  }

  failed(): void {
    if (this.read.isPending) this.#describe('and the call failed');
  }

  #describe(outcome: string, remedy?: string): void {
    const deed = `called ${this.read.peer?.name ?? 'a service'}, ${outcome}`;
    Object.assign(this.read, { deed, remedy });
  }
}

/** The rendering that is making a call now, if there is one. */
export function callingScope(): Scope | undefined {
  Aside.noteRead();
  return Scope.watched();
}

/** `origin` is such as `https://example.com`. */
export function peerOf(origin: unknown): Peer | undefined {
  const url = tried(() => new URL(String(origin)));
  return url && peerAt(url.hostname, url.port || (url.protocol === 'https:' ? 443 : 80));
}
