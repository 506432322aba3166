import { randomInt } from 'node:crypto';
import { performance } from '../../../node/timers';
import { environmentFingerprint, FINGERPRINT } from '../database/catalog-sql';
import { UNTRACKED_FINGERPRINT } from '../database/catalog-sql';
import type { Connection } from '../database/connection';
import { HORIZON_SETTING, type Stamp } from '../database/schema-stamp-sql';
import type { Poll, StampQuestion } from './poll';

/** The schema is checked in every second poll, since that reads the catalog. In milliseconds. */
const INTERVAL = 400;

/** The fingerprints are taken anew after so many milliseconds, which also keeps the horizon young. */
const LIFETIME = 600_000;

export interface Fingerprints {
  schema: string;
  environment: string;
  untracked: string;
}

/** Fingerprints, and the state of the database at which they were taken. */
interface Reading extends Fingerprints {
  generation: string;
  horizon: string;
  /** Absent with revision 1 of the format. */
  stamp: Stamp | null;
}

/** Tells whether the schema has changed. It takes the fingerprints only if the cheaper stamp has. */
export class SchemaWatcher {
  /** The fingerprints held at this `performance.now()` time. */
  checkedAt = -Infinity;
  #reading: (Reading & { at: number }) | undefined;
  /** The snapshot at the last check. */
  #snapshot: string | undefined;
  /** Absent during a check. If that fails, a backend may have heard of a change and we have not. */
  #file: number | undefined;

  constructor(
    readonly connection: Connection,
    readonly ignored: readonly string[],
  ) {}

  /** What a poll that is sent at `now` has to ask, if a check is due. */
  question(now: number, isThorough: boolean): StampQuestion | undefined {
    if (!this.#reading || (!isThorough && now - this.checkedAt < INTERVAL)) return undefined;
    const file = this.#file ?? randomInt(1, 2 ** 31);
    this.#file = undefined;
    return { horizon: this.#reading.horizon, file };
  }

  async check(poll: Poll, sentAt: number, asked: StampQuestion | undefined): Promise<Fingerprints> {
    let reading = this.#reading;
    const isKnown = reading?.generation === poll.generation && sentAt - reading.at < LIFETIME;
    if (reading && isKnown && !asked) return reading;
    if (!reading || !isKnown || !this.#isSame(poll, reading))
      reading = this.#reading = await this.#read(poll);
    [this.checkedAt, this.#snapshot, this.#file] = [sentAt, poll.snapshot, asked?.file];
    return reading;
  }

  #isSame({ stamp, snapshot }: Poll, { stamp: earlier }: Reading): boolean {
    if (!stamp || !earlier) return !stamp && snapshot === this.#snapshot;
    const relations = stamp.relations ?? earlier.relations;
    return relations === earlier.relations && stamp.others === earlier.others;
  }

  async #read({ generation }: Poll): Promise<Reading & { at: number }> {
    const sql = `SELECT json_build_object(
      'horizon', set_config('${HORIZON_SETTING}', pg_snapshot_xmin(pg_current_snapshot())::text, true),
      'stamp', tagstamp.changes(pg_current_snapshot()) -> 'stamp',
      'schema', ${FINGERPRINT}, 'untracked', ${UNTRACKED_FINGERPRINT},
      'environment', ${environmentFingerprint(this.ignored)})`;
    return { ...(await this.connection.run<Reading>(sql)), generation, at: performance.now() };
  }
}
