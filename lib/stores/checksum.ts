import { randomInt } from 'node:crypto';
import { endOfSecond, type Stamp } from './stamp';

/** A position in a store's tag log. An entry's is the position at which its rendering began. */
export interface Checksum {
  /** Changes when the log is recreated. Stamps from two epochs cannot be compared. */
  epoch: number;
  stamp: Stamp;
}

/** The stamps of the latest hard and soft invalidation of some tags. */
export interface Latest {
  hard: Stamp;
  soft: Stamp;
}

/** `latest` is the latest invalidation of any of the entry's tags. */
export function isValid(checksum: Checksum, epoch: number, latest: Stamp): boolean {
  return checksum.epoch === epoch && checksum.stamp >= latest;
}

/** True if no invalidation lies between `checksum` and a later `other`. */
export function isAsRecentAs(checksum: Checksum, other: Checksum): boolean {
  return isValid(checksum, other.epoch, other.stamp);
}

export function isCurrent(checksum: Checksum, epoch: number, { hard, soft }: Latest): boolean {
  return isValid(checksum, epoch, Math.max(hard, soft));
}

/** When a soft invalidation after the checksum happened, if any. Stamps give only the second. */
export function softenedAt(checksum: Checksum, { soft }: Latest, now: number): number | undefined {
  return soft > checksum.stamp ? Math.min(endOfSecond(soft), now) : undefined;
}

/** The latest invalidations of one tag. */
export interface TagStamps extends Latest {
  tag: string;
}

/**
 * The tag that has ended an entry: the first to be invalidated after its checksum, a hard one before a soft one.
 * There is none if the log was recreated, or if `clear()` or the log's trimming has raised the `floor` before that.
 */
export function endingTag(
  checksum: Checksum,
  { epoch, floor }: { epoch: number; floor: Stamp },
  tags: readonly TagStamps[],
): string | undefined {
  if (checksum.epoch !== epoch) return undefined;
  const limit = floor > checksum.stamp ? floor : Infinity;
  const firstOf = (kind: keyof Latest): string | undefined =>
    tags
      .filter((it) => it[kind] > checksum.stamp && it[kind] <= limit)
      .sort((one, other) => one[kind] - other[kind])[0]?.tag;
  return firstOf('hard') ?? (limit === Infinity ? firstOf('soft') : undefined);
}

export function randomEpoch(): number {
  return randomInt(1, 2 ** 48);
}
