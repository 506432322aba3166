import { performance } from '../../../node/timers';
import type { Relation } from './catalog';
import { LOCK_NOT_AVAILABLE, sqlStateOf, type Connection } from './connection';

/** The longest that one poll goes on reading, in milliseconds. */
const TIME_SLICE = 300;

/** A view is tried again so many milliseconds after it was found locked. */
const RETRY_DELAY = 200;

/**
 * Reads the definitions of a catalog's views. That locks a view's tables, so each has a transaction of its
 * own, and one whose table a migration holds is left for later.
 */
export class ViewDefinitions {
  /** The one that is due first comes first. */
  readonly #missing: { view: Relation; dueAt: number }[];

  constructor(relations: readonly Relation[]) {
    this.#missing = relations
      .filter(({ kind }) => kind === 'v')
      .map((view) => ({ view, dueAt: 0 }));
  }

  async readSome(connection: Connection): Promise<void> {
    const start = performance.now();
    const missing = this.#missing;
    while (missing[0] && missing[0].dueAt <= start && performance.now() - start < TIME_SLICE) {
      const { view } = missing[0];
      try {
        view.definition = await connection.run(
          `SELECT to_json(pg_get_viewdef(${Number(view.id)}::oid))`,
        );
      } catch (error) {
        if (sqlStateOf(error) !== LOCK_NOT_AVAILABLE) throw error;
        missing.push({ view, dueAt: performance.now() + RETRY_DELAY });
      }
      missing.shift();
    }
  }
}
