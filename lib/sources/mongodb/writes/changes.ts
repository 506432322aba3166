import { FINE } from '../../../tags';
import { ChangeSet } from '../../shared/change-set';
import { arrived, changed, DELETED, INSERTED } from '../../shared/tags';
import type { Ignored } from '../ignored';
import { collectionLabel, fieldLabel, ID, spell, TAGS } from '../tags';

/** A field's path, and its new value. The value is absent if it is not known, and null if there is none. */
export interface Assignment {
  k: string;
  v?: unknown;
}

/** Of a longer list, the members are not named. */
const MOST_MEMBERS = 50;

/** Adds up what has been done to a database's documents. */
export class Changes {
  readonly #set = new ChangeSet();
  /** The collections' names, by their labels. */
  readonly #names = new Map<string, string>();
  #isAll = false;

  constructor(
    readonly database: string,
    readonly ignored: Ignored,
  ) {}

  inserted(collection: string, id: unknown, fields: readonly Assignment[]): void {
    const values = fields.filter(({ k }) => k !== ID).flatMap(arrivalsOf);
    this.#add(collection, [keyOf(id), FINE, INSERTED, ...values]);
  }

  updated(collection: string, id: unknown, fields: readonly Assignment[]): void {
    const columns = fields.map(({ k }) => changed(fieldLabel(k)));
    this.#add(collection, [keyOf(id), FINE, ...columns, ...fields.flatMap(arrivalsOf)]);
  }

  deleted(collection: string, id: unknown): void {
    this.#add(collection, [keyOf(id), FINE, DELETED]);
  }

  /** For a document that may have been inserted, changed in any way, or deleted. */
  touched(collection: string, id: unknown): void {
    this.#add(collection, [keyOf(id)]);
  }

  touchedCollection(collection: string): void {
    this.#add(collection, null);
  }

  touchedDatabase(): void {
    this.#isAll = true;
  }

  tags(): string[] {
    if (this.#isAll) return [TAGS.all];
    return this.#set.tags(TAGS, (label) => this.ignored.fieldsOf(this.#names.get(label) ?? ''));
  }

  #add(collection: string, keys: string[] | null): void {
    if (this.ignored.has(collection)) return;
    const label = collectionLabel(this.database, collection);
    this.#names.set(label, collection);
    this.#set.add({ id: null, label, keys });
  }
}

/** No read is tagged with an id that cannot be spelled. */
function keyOf(id: unknown): string {
  return `${ID}=${spell(id, true) ?? '?'}`;
}

/** A list matches each of its members, so `tags.3` gives `tags` a value too. */
function arrivalsOf({ k: path, v: value }: Assignment): string[] {
  if (!/^[^.]*(?:\.\d+)?$/.test(path)) return [];
  const field = fieldLabel(path);
  const members = [value].flat();
  if (value === undefined || members.length > MOST_MEMBERS) return [arrived(field, '?')];
  return members.flatMap((it) => spell(it, false) ?? []).map((it) => arrived(field, it));
}
