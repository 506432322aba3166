// The counts behind the report, in bounded memory.
import type { Source } from '../engine/source';
import type { Reason } from '../http/reason';
import { MOST_REPORTED_ROUTES, MOST_REPORTED_TAGS } from '../limits';
import { getOrInsert } from '../util';
import { kindOfTag, OTHER_ROUTES, OTHER_TAGS, type TagKind } from './names';

export type Cause = 'new' | 'expired' | 'invalidated' | 'not-stored' | 'bypass';

/** The entry that a miss replaces, and what has ended it. */
export interface Previous {
  body: Buffer;
  cause: 'expired' | 'invalidated';
  tag?: string;
}

export interface Counts {
  count: number;
  /** The renderings that gave the same body again. */
  unchanged: number;
}

/** Tells whether a row's `detail` is a source's. */
type Origin = Pick<TagKind, 'table' | 'isSource'>;

/** The requests that reached the handler for one cause. */
export interface Row extends Counts, Origin {
  cause: Cause;
  detail: string | undefined;
  /** The part of the counts that is known to come from a change to one of its columns. */
  columns?: Map<string, Counts>;
}

export class Tally {
  readonly routes = new Map<string, RouteTally>();
  readonly since = Date.now();
  readonly #prefixes: string[];

  constructor(sources: readonly Source[]) {
    this.#prefixes = sources.flatMap(({ tagPrefix }) => tagPrefix ?? []);
  }

  of(route: string): RouteTally {
    return this.routes.get(route) ?? this.#add(route);
  }

  #add(route: string): RouteTally {
    const name = this.routes.size < MOST_REPORTED_ROUTES ? route : OTHER_ROUTES;
    return getOrInsert(this.routes, name, () => new RouteTally(this.#prefixes));
  }
}

export class RouteTally {
  hits = 0;
  readonly #rows = new Map<string, Row>();
  readonly #tags = new Names();
  readonly #columns = new Names();

  constructor(private readonly prefixes: readonly string[]) {}

  /** The most frequent first. */
  get rows(): Row[] {
    return [...this.#rows.values()].sort((one, other) => other.count - one.count);
  }

  addHit(): void {
    this.hits += 1;
  }

  addRefusal(cause: 'not-stored' | 'bypass', reason: Reason): void {
    this.#row(cause, reason).count += 1;
  }

  /** For a miss whose response is stored. */
  addRendering(previous: Previous | undefined, body: Buffer | undefined): void {
    const { cause = 'new', tag } = previous ?? {};
    const unchanged = Number(body !== undefined && previous?.body.equals(body) === true);
    const all =
      tag === undefined ? [this.#row(cause)] : this.#countsOf(kindOfTag(tag, this.prefixes));
    for (const counts of all) addTo(counts, { count: 1, unchanged });
  }

  /** Those of the tag's row, and of its column. */
  #countsOf({ name, column, ...origin }: TagKind): Counts[] {
    if (!this.#tags.admit(name)) return [this.#row('invalidated', OTHER_TAGS)];
    const row = this.#row('invalidated', name, origin);
    if (column === undefined || !this.#columns.admit(`${name}~${column}`)) return [row];
    return [row, columnOf(row, column)];
  }

  #row(cause: Cause, detail?: string, origin?: Origin): Row {
    const make = (): Row => ({ cause, detail, ...origin, count: 0, unchanged: 0 });
    return getOrInsert(this.#rows, idOf(cause, detail), make);
  }
}

/** Admits the first names that it is asked for. */
class Names {
  readonly #known = new Set<string>();

  admit(name: string): boolean {
    if (this.#known.size < MOST_REPORTED_TAGS) this.#known.add(name);
    return this.#known.has(name);
  }
}

export function idOf(cause: Cause, detail = ''): string {
  return `${cause} ${detail}`;
}

export function columnOf(row: Row, column: string): Counts {
  row.columns ??= new Map();
  return getOrInsert(row.columns, column, () => ({ count: 0, unchanged: 0 }));
}

export function addTo(total: Counts, { count, unchanged }: Counts): void {
  total.count += count;
  total.unchanged += unchanged;
}

export function sumOf(rows: readonly Counts[], field: keyof Counts = 'count'): number {
  return rows.reduce((sum, row) => sum + row[field], 0);
}
