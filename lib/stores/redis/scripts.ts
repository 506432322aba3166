import { createHash } from 'node:crypto';

/** A Lua script on the tag log, KEYS[1]. docs/redis.md describes the log's members. */
export interface Script {
  source: string;
  sha: string;
}

/**
 * Opens the log, or makes it anew with the epoch in ARGV[1]. The epoch's member is named after this
 * life of the server, so a log from a snapshot or from another primary counts as missing. The log's
 * own members have negative scores: that keeps them at ranks 0 to 2, below every tag.
 */
const OPEN = `
local log = KEYS[1]
local time = redis.call('TIME')
local second = time[1] * 1000

local function read(member) return -redis.call('ZSCORE', log, member) end
local function write(member, value) redis.call('ZADD', log, -value, member) end
local function info(section, field)
  local text = redis.pcall('INFO', section)
  if text.err then
    error({ err = 'ERR tagstamp needs INFO to notice a restart. Allow it, as with the ACL rule +info: ' .. text.err })
  end
  local _, last = string.find(text, field, 1, true)
  return string.sub(text, last + 1, last + 40)
end

local life = 'epoch:' .. info('server', 'run_id:') .. ':' .. info('replication', 'master_replid:')
if not redis.call('ZSCORE', log, life) then
  redis.call('UNLINK', log)
  write(life, ARGV[1])
  write('clock', second)
  write('floor', second)
end

local function tick()
  local stamp = math.max(read('clock') + 1, second)
  write('clock', stamp)
  return stamp
end
`;

/** Returns the epoch, the clock, the time, and the latest hard and soft stamps of ARGV[2...]. */
export const CHECK = script(`
local hard, soft = read('floor'), 0
for i = 2, #ARGV do
  hard = math.max(hard, redis.call('ZSCORE', log, 'tag:' .. ARGV[i]) or 0)
  soft = math.max(soft, redis.call('ZSCORE', log, 'soft:' .. ARGV[i]) or 0)
end
return { read(life), read('clock'), second + math.floor(time[2] / 1000), hard, soft }
`);

/** Stamps the members in ARGV[3...], then folds the oldest beyond ARGV[2] of them into the floor. */
export const INVALIDATE = script(`
local stamp = tick()
for i = 3, #ARGV do
  redis.call('ZADD', log, stamp, ARGV[i])
end
local last = redis.call('ZCARD', log) - 1 - ARGV[2]
if last >= 3 then
  local newest = redis.call('ZRANGE', log, last, last, 'WITHSCORES')[2]
  write('floor', math.max(read('floor'), newest))
  redis.call('ZREMRANGEBYRANK', log, 3, last)
end
`);

export const CLEAR = script(`write('floor', tick())`);

/** Sets KEYS[1] to ARGV[1] for ARGV[2] milliseconds, or for the time that it had left if longer. */
export const SET_AND_EXTEND = `
redis.call('SET', KEYS[1], ARGV[1], 'PX', math.max(ARGV[2], redis.call('PTTL', KEYS[1])))`;

function script(body: string): Script {
  const source = OPEN + body;
  return { source, sha: createHash('sha1').update(source).digest('hex') };
}
