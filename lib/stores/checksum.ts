import { randomInt } from 'node:crypto';
import { endOfSecond, type Stamp } from './stamp';

/** A position in a store's tag log. An entry's is the position at which its rendering began. */
export interface Checksum {
  /** Names one life of the log. Stamps from two lives cannot be compared. */
  epoch: number;
  stamp: Stamp;
}

/** The latest invalidations of each kind that a log has for some tags. */
export interface Latest {
  hard: Stamp;
  soft: Stamp;
}

/** Whether an entry stands, given the latest invalidation that the log has for any of its tags. */
export function isValid(checksum: Checksum, epoch: number, latest: Stamp): boolean {
  return checksum.epoch === epoch && checksum.stamp >= latest;
}

export function isCurrent(checksum: Checksum, epoch: number, { hard, soft }: Latest): boolean {
  return isValid(checksum, epoch, Math.max(hard, soft));
}

/** The time of a soft invalidation after the checksum, if there is one. A stamp tells its second. */
export function softenedAt(checksum: Checksum, { soft }: Latest, now: number): number | undefined {
  return soft > checksum.stamp ? Math.min(endOfSecond(soft), now) : undefined;
}

export function randomEpoch(): number {
  return randomInt(1, 2 ** 48);
}
