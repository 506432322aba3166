import { FINE } from '../../tags';
import { getOrInsert } from '../../util';
import { changed, DELETED, INSERTED, type TagScheme } from './tags';

/** What one statement has done to one table. */
export interface Change {
  /** Null if it sums up several. */
  id: string | null;
  label: string;
  /**
   * The key values of the rows, such as `id=42`. Null stands for all rows. If `FINE` is among them,
   * so are the words of `tags.ts` that describe the write in full.
   */
  keys: string[] | null;
}

/** Beyond this, a table counts as changed in all rows. */
const MOST_KEY_VALUES = 2000;

/** Beyond this, a table's rows count as changed in all columns. More would crowd other tables out of the tag log. */
const MOST_DETAILS = 1000;

/** Beyond this, the follower merely invalidates a change a second time. */
const MOST_IDS = 1000;

/** Adds up changes, in bounded memory. */
export class ChangeSet {
  readonly ids: string[] = [];
  readonly #tables = new Map<string, TableChanges>();

  get isEmpty(): boolean {
    return this.#tables.size === 0;
  }

  has(label: string): boolean {
    return this.#tables.has(label);
  }

  add({ id, label, keys }: Change): void {
    if (id !== null && this.ids.length < MOST_IDS) this.ids.push(id);
    getOrInsert(this.#tables, label, () => new TableChanges()).add(keys);
  }

  /** `ignoredIn` gives the columns of a table whose changes invalidate nothing. */
  tags(scheme: TagScheme, ignoredIn: (label: string) => ReadonlySet<string> | undefined): string[] {
    return [...this.#tables].flatMap(([label, changes]) => {
      const words = changes.words(ignoredIn(label));
      return words?.size === 0 ? [] : scheme.ofWrite(label, words);
    });
  }
}

/** Statements that have done the same thing, each to its own rows. */
interface Deed {
  /** Such as `~title`. */
  effects: string[];
  rows: Set<string>;
  arrivals: Set<string>;
}

class TableChanges {
  /** By their effects. Absent once all rows count as changed. */
  #deeds: Map<string, Deed> | undefined = new Map();
  #keyValues = 0;
  #arrivals = 0;

  add(words: readonly string[] | null): void {
    if (words === null) this.#deeds = undefined;
    if (words === null || !this.#deeds) return;
    const isDescribed = words.includes(FINE) && this.#arrivals <= MOST_DETAILS;
    const effects = isDescribed ? [...new Set(words.filter(isEffect))].sort() : [FINE];
    if (effects.length === 0) return;

    const deed = (): Deed => ({ effects, rows: new Set(), arrivals: new Set() });
    const { rows, arrivals } = getOrInsert(this.#deeds, effects.join(), deed);
    for (const word of words.filter((it) => it.includes('='))) {
      if (!word.startsWith(INSERTED)) this.#keyValues += addTo(rows, word);
      else if (isDescribed) this.#arrivals += addTo(arrivals, word);
    }
    if (this.#keyValues > MOST_KEY_VALUES) this.#deeds = undefined;
  }

  /** Returns `undefined` if all rows count as changed. */
  words(ignored: ReadonlySet<string> = new Set()): Set<string> | undefined {
    if (!this.#deeds) return undefined;
    const [words, details] = [new Set<string>(), new Set<string>()];
    for (const deed of this.#deeds.values()) {
      const effects = deed.effects.filter(
        (it) => !(it.startsWith('~') && ignored.has(it.slice(1))),
      );
      if (effects.length === 0) continue;
      for (const row of deed.rows) words.add(row);
      if (details.size > MOST_DETAILS) continue;
      for (const it of detailsOf({ ...deed, effects })) details.add(it);
    }
    return new Set([...words, ...(details.size > MOST_DETAILS ? [FINE] : details)]);
  }
}

function* detailsOf({ effects, rows, arrivals }: Deed): Iterable<string> {
  yield* effects;
  const columns = effects.filter((it) => it.startsWith('~'));
  const isInsert = effects.includes(INSERTED);
  for (const it of arrivals) if (isInsert || columns.includes(changed(columnIn(it)))) yield it;
  for (const row of rows) {
    for (const column of columns) yield row + column;
    if (isInsert || effects.includes(DELETED)) yield row + changed(columnIn(row));
  }
}

function isEffect(word: string): boolean {
  return word === INSERTED || word === DELETED || word.startsWith('~');
}

/** In `id=42` or `+slug=3fa`. */
function columnIn(word: string): string {
  return word.slice(word.startsWith(INSERTED) ? 1 : 0, word.indexOf('='));
}

/** Returns by how much the set has grown. */
function addTo(set: Set<string>, word: string): number {
  return set.has(word) ? 0 : (set.add(word), 1);
}
