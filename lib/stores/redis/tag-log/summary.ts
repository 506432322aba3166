import { formatStamp } from '../../stamp';
import { script, type Commands } from '../connection/commands';
import { membersIn } from './calls';

/** For `tagstamp status`. Stamps are `SECONDS.SERIAL`. */
export interface Summary {
  clock: string;
  floor: string;
  tags: number;
  /** The newest first. */
  latest: { stamp: string; kind: string; tag: string }[];
}

/** Unlike the other scripts on the log, this one never writes. */
const SUMMARY = script(`
if ARGV[1] ~= '0' then redis.call('SELECT', ARGV[1]) end
local clock = redis.call('ZSCORE', KEYS[1], 'clock')
if not clock then return {} end
return {
  clock, redis.call('ZSCORE', KEYS[1], 'floor') or clock, redis.call('ZCARD', KEYS[1]) - 4,
  unpack(redis.call('ZRANGE', KEYS[1], '+inf', '(0', 'BYSCORE', 'REV', 'LIMIT', 0, 10, 'WITHSCORES')),
}`);

const KINDS: Record<string, string> = { tag: 'hard', soft: 'soft', copy: 'refresh' };

/** Returns `undefined` if there is no log. */
export async function summarise(commands: Commands, key: string): Promise<Summary | undefined> {
  const reply = await commands.run(SUMMARY, key, [commands.database]);
  const [clock, floor, tags, ...pairs] = reply as string[];
  if (clock === undefined) return undefined;
  const latest = membersIn(pairs).map(({ kind, name, stamp }) => ({
    stamp: formatStamp(stamp),
    kind: KINDS[kind] ?? kind,
    tag: name,
  }));
  const stampOf = (score: string | undefined): string => formatStamp(-Number(score));
  return { clock: stampOf(clock), floor: stampOf(floor), tags: Number(tags), latest };
}
