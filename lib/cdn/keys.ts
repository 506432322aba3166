// Surrogate keys: the names under which a CDN knows a page's tags. Processes of different releases
// must agree on them, so a change here needs a new FORMAT in purges/election.ts.
import { createHash } from 'node:crypto';
import { hashOf, logName } from '../stores/hash';
import type { Key } from '../stores/store';
import { FINE, tableOf } from '../tags';

/** Every page at the edge has this key. */
export const EVERYTHING = 'tagstamp';

/** A collision costs only a needless purge. */
const DIGITS = 10;

/** About 3 KB, which passes a proxy that allows 4 KB of headers, as nginx does by default. */
const MOST_FINE_KEYS = 270;

/** Keys are salted, so that nobody can test a guess of what one stands for. */
export class SurrogateKeys {
  readonly #salt: string | undefined;

  /**
   * Without `salt`, the tag log's epoch serves as one. A memory store's epoch will not do: a new process
   * has to purge the pages that its predecessor has given out while both were running.
   */
  constructor(salt: string | undefined) {
    this.#salt = salt;
  }

  /** `name` is from the tag log. */
  ofName(epoch: number, name: string): string {
    const hash = createHash('sha256').update(`${this.#salt ?? epoch} ${name}`);
    return hash.digest('hex').slice(0, DIGITS);
  }

  ofPage(epoch: number, key: Key, tags: readonly string[]): string[] {
    const names = (tags.length > MOST_FINE_KEYS ? byTable(tags) : tags).map(logName);
    // The last is the name under which `Store.recall` enters the page in the log.
    return [EVERYTHING, ...[...names, hashOf(key.primary)].map((it) => this.ofName(epoch, it))];
  }
}

/** Replaces a source's tags for rows and columns with those that any change to their table invalidates. */
function byTable(tags: readonly string[]): string[] {
  const all = new Set(tags);
  const coarse = tags.flatMap((tag) => {
    const table = tableOf(tag);
    return table && all.has(`${table}:*`) ? [table, `${table}:*`, `${table}:${FINE}`] : tag;
  });
  return [...new Set(coarse)];
}
