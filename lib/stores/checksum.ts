import { randomInt } from 'node:crypto';
import type { Stamp } from './stamp';

/** A position in a store's tag log. An entry's is the position at which its rendering began. */
export interface Checksum {
  /** Names one life of the log. Stamps from two lives cannot be compared. */
  epoch: number;
  stamp: Stamp;
}

/** Whether an entry stands, given the latest invalidation that the log has for any of its tags. */
export function isValid(checksum: Checksum, epoch: number, latest: Stamp): boolean {
  return checksum.epoch === epoch && checksum.stamp >= latest;
}

export function randomEpoch(): number {
  return randomInt(1, 2 ** 48);
}
