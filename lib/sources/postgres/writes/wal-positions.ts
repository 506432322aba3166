/** PostgreSQL has written out an asynchronous commit after so many milliseconds, by default. */
const WRITE_DELAY = 1000;

interface Position {
  /** When its invalidations began, by `performance.now()`. */
  at: number;
  /** In bytes of the write-ahead log. */
  lsn: number;
}

/**
 * How far a replica must have replayed to have the writes that have been invalidated. The option `lag`
 * covers those of the last moments, since it backdates a rendering's checksum.
 */
export class WalPositions {
  /** Oldest first. */
  readonly #positions: Position[] = [];

  constructor(readonly lag: number) {}

  /** Call it for each poll, before its invalidations. */
  note([inserted, written]: [number, number], now: number, hasChanges: boolean): void {
    const positions = this.#positions;
    // The log may end in records that are no commit, which a quiet primary is slow to send.
    for (const it of positions) if (now - it.at > WRITE_DELAY) it.lsn = Math.min(it.lsn, written);
    if (hasChanges || positions.length === 0) positions.push({ at: now, lsn: inserted });
    while ((positions[1]?.at ?? Infinity) <= now - this.lag) positions.shift();
  }

  /** For a rendering that began at a `performance.now()` time. 0 if the positions are not known. */
  requiredAt(beganAt: number): number {
    const positions = this.#positions;
    return (positions.findLast(({ at }) => at <= beganAt - this.lag) ?? positions[0])?.lsn ?? 0;
  }
}
