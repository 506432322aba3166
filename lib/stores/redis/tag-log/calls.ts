import { randomEpoch, type Checksum } from '../../checksum';
import type { Stamp } from '../../stamp';
import type { Commands, Script } from '../connection/commands';

/** What every script on the log answers. */
export interface State {
  /** Differs between two primaries. */
  server: string;
  checksum: Checksum;
  floor: Stamp;
  /** When the log was made. */
  start: Stamp;
  now: number;
  /** What is particular to the script. */
  rest: unknown[];
}

export type Arguments = readonly (string | number)[];

/** Runs the log's scripts, with the arguments and the answer that they have in common. */
export class LogCalls {
  /** The latest position that any script has answered with. */
  seen: Checksum = { epoch: 0, stamp: 0 };

  constructor(readonly key: string) {}

  async run(commands: Commands, script: Script, args: Arguments): Promise<State> {
    const all = [randomEpoch(), this.seen.epoch, this.seen.stamp, commands.database, ...args];
    const reply = (await commands.run(script, this.key, all)) as unknown[];
    // A client with `stringNumbers` answers in strings.
    const [epoch = 0, stamp = 0, floor = 0, start = 0, now = 0] = reply.slice(1, 6).map(Number);
    const checksum = (this.seen = { epoch, stamp });
    return { server: String(reply[0]), checksum, floor, start, now, rest: reply.slice(6) };
  }
}

/** One of the log's invalidations. `kind` is `tag`, `soft` or `copy`. */
export interface Member {
  kind: string;
  name: string;
  stamp: Stamp;
}

/** Reads a list of members and scores in turn. */
export function membersIn(pairs: readonly string[]): Member[] {
  return Array.from({ length: pairs.length / 2 }, (_item, index) => {
    const member = String(pairs[2 * index]);
    const colon = member.indexOf(':');
    return {
      kind: member.slice(0, colon),
      name: member.slice(colon + 1),
      stamp: Number(pairs[2 * index + 1]),
    };
  });
}
