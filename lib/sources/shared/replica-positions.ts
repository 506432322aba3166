interface Mark {
  /** When its invalidations began, by `performance.now()`. */
  at: number;
  /** In the log that replicas replay. */
  position: number;
}

/**
 * How far a replica must have replayed to have the writes that have been invalidated. The option `lag`
 * covers those of the last moments, since it backdates a rendering's checksum.
 */
export class ReplicaPositions {
  /** Oldest first. */
  readonly #marks: Mark[] = [];

  constructor(readonly lag: number) {}

  /** Call it for each poll, before its invalidations. */
  note(position: number, now: number, hasChanges: boolean): void {
    const marks = this.#marks;
    if (hasChanges || marks.length === 0) marks.push({ at: now, position });
    while ((marks[1]?.at ?? Infinity) <= now - this.lag) marks.shift();
  }

  /** Says that all the writes which were noted before a time lie before a position. */
  lower(before: number, position: number): void {
    for (const it of this.#marks) if (it.at < before) it.position = Math.min(it.position, position);
  }

  /** For a rendering that began at a `performance.now()` time. 0 if the positions are not known. */
  requiredAt(beganAt: number): number {
    const marks = this.#marks;
    return (marks.findLast(({ at }) => at <= beganAt - this.lag) ?? marks[0])?.position ?? 0;
  }
}
