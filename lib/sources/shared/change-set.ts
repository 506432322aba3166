import type { TagScheme } from './tags';

/** What one statement has done to one table. */
export interface Change {
  /** Null if it sums up several. */
  id: string | null;
  label: string;
  /** Such as `id=42`. Null stands for all rows. */
  keys: string[] | null;
}

/** Beyond this, a table counts as changed in all rows. */
const MOST_KEY_VALUES = 2000;

/** Beyond this, the follower merely invalidates a change a second time. */
const MOST_IDS = 1000;

/** Adds up changes, in bounded memory. */
export class ChangeSet {
  readonly ids: string[] = [];
  readonly #tables = new Map<string, Set<string> | 'all'>();

  get isEmpty(): boolean {
    return this.#tables.size === 0;
  }

  has(label: string): boolean {
    return this.#tables.has(label);
  }

  add({ id, label, keys }: Change): void {
    if (id !== null && this.ids.length < MOST_IDS) this.ids.push(id);
    const known = this.#tables.get(label) ?? new Set();
    if (known === 'all') return;
    for (const key of keys ?? []) known.add(key);
    this.#tables.set(label, keys === null || known.size > MOST_KEY_VALUES ? 'all' : known);
  }

  tags(scheme: TagScheme): string[] {
    const tables = [...this.#tables];
    return tables.flatMap(([it, keys]) => scheme.ofWrite(it, keys === 'all' ? undefined : keys));
  }
}
