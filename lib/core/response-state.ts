import type { Checksum } from '../stores/checksum';
import type { Store } from '../stores/store';
import type { Choice } from '../strategies/chooser';
import type { Finding } from './lookup-result';
import type { Purge } from './invalidation/write-invalidation';

/** On the response itself: in a `WeakMap`, every request would survive a garbage collection. */
const NOTES = Symbol('tagstamp');

interface Noted {
  [NOTES]?: Notes;
}

export function notesOf(res: object): Notes {
  return ((res as Noted)[NOTES] ??= new Notes());
}

/** Whether a response has passed a cache middleware already, or been spoken of. */
export function hasNotes(res: object): boolean {
  return (res as Noted)[NOTES] !== undefined;
}

/** The same as `notesOf`, but new notes stay apart until `attach`: a hit is quicker without another property. */
export function notesFor(res: object): Notes {
  return (res as Noted)[NOTES] ?? new Notes();
}

/** What has been said about one response, by the application and by each cache that it passes. */
export class Notes {
  /** What each cache middleware chose for the request. Their `tags` and `vary` add up. */
  readonly choices: Choice[] = [];
  /** The paths that they saw, which differ where the URL was rewritten. */
  readonly paths: string[] = [];
  /** The partition that one of them named last. */
  partition: string | undefined;
  isSkipped = false;
  /** How many cache middlewares the request has entered. */
  depth = 0;
  /** Set once the response is stored: takes it back, where the application speaks too late. */
  retract: (() => void) | undefined;
  /** Set while a cache middleware renders: tells it that the request has entered another. */
  superseded: (() => void) | undefined;
  /** Set where the request is a background refresh, which wants to know of its lookups and errors. */
  refresh: { reached: (found: Finding) => void; failed: (error: unknown) => void } | undefined;
  #tags: Set<string> | undefined;
  #checksums: Map<Store, Checksum> | undefined;
  #purges: Map<Store, Purge> | undefined;

  get tags(): Set<string> {
    return (this.#tags ??= new Set());
  }

  get purges(): Map<Store, Purge> {
    return (this.#purges ??= new Map());
  }

  /** Makes these the response's notes, with whatever the application has said of it meanwhile. */
  attach(res: object): void {
    const other = (res as Noted)[NOTES];
    (res as Noted)[NOTES] = this;
    if (!other || other === this) return;
    this.tag([...other.tags]);
    this.isSkipped ||= other.isSkipped;
  }

  /** Returns the depth of the cache middleware that the request enters. */
  enter(): number {
    this.superseded?.();
    this.superseded = undefined;
    return ++this.depth;
  }

  /** The checksum at which this request first went on: from then on it may have read data. */
  earliest(store: Store, current: Checksum): Checksum {
    return this.#checksums?.get(store) ?? current;
  }

  /** Call it as the request goes on to the application. Returns the checksum for its response. */
  beginRendering(store: Store, current: Checksum): Checksum {
    const earliest = this.earliest(store, current);
    (this.#checksums ??= new Map()).set(store, earliest);
    return earliest;
  }

  tag(tags: readonly string[]): void {
    const { size } = this.tags;
    for (const tag of tags) this.tags.add(tag);
    if (this.tags.size > size) this.retract?.();
  }

  /** Throws where a policy's callback does. */
  tagByPolicies(): void {
    for (const { rules, scopes } of this.choices) {
      for (const scope of scopes) for (const tagsOf of rules.tags) this.tag(tagsOf(scope));
    }
  }

  skip(): void {
    this.isSkipped = true;
    this.retract?.();
  }
}
