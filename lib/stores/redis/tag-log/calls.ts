import { randomEpoch, type Checksum } from '../../checksum';
import type { Stamp } from '../../stamp';
import type { Commands, Script } from '../connection/commands';

/** The reply of every tag log script. */
export interface State {
  /** Identifies the primary. */
  server: string;
  checksum: Checksum;
  floor: Stamp;
  /** When the log was made. */
  start: Stamp;
  now: number;
  /** The script's own results. */
  rest: unknown[];
}

export type Arguments = readonly (string | number)[];

/** Adds the arguments and parses the reply that the log's scripts have in common. */
export class LogCalls {
  /** The log position in the latest reply. */
  seen: Checksum = { epoch: 0, stamp: 0 };
  /** When that log was made. */
  start: Stamp = 0;

  constructor(readonly key: string) {}

  async run(commands: Commands, script: Script, args: Arguments): Promise<State> {
    const all = [randomEpoch(), this.seen.epoch, this.seen.stamp, commands.database, ...args];
    const reply = (await commands.run(script, this.key, all)) as unknown[];
    // A client with `stringNumbers` answers in strings.
    const [epoch = 0, stamp = 0, floor = 0, start = 0, now = 0] = reply.slice(1, 6).map(Number);
    const checksum = (this.seen = { epoch, stamp });
    this.start = start;
    return { server: String(reply[0]), checksum, floor, start, now, rest: reply.slice(6) };
  }
}

/** One of the log's invalidations. `kind` is `tag`, `soft` or `copy`. */
export interface Member {
  kind: string;
  name: string;
  stamp: Stamp;
}

/** Parses `[member, score, member, score, ...]`. */
export function membersIn(pairs: readonly string[]): Member[] {
  return Array.from({ length: pairs.length / 2 }, (_item, index) => {
    const member = String(pairs[2 * index]);
    const colon = member.indexOf(':');
    const stamp = Number(pairs[2 * index + 1]);
    return { kind: member.slice(0, colon), name: member.slice(colon + 1), stamp };
  });
}
