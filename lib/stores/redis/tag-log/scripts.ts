// Lua scripts on the tag log, KEYS[1], whose members docs/redis-format.md describes. ARGV[1] is a
// random number, ARGV[2] and ARGV[3] the epoch and clock that the caller last saw, and ARGV[4] its
// database. Each returns the server's id, epoch, clock, floor, log start and time.
import { script } from '../connection/commands';

/**
 * Opens or recreates the log. The epoch's member name includes `run_id` and `master_replid`, so a
 * log from a snapshot or another primary counts as missing. The four metadata members have negative
 * scores, which keeps them at ranks 0 to 3, below every tag.
 */
const OPEN = `
local log = KEYS[1]
-- If SELECT is denied, ioredis stays in database 0 and would miss others' invalidations.
if ARGV[4] ~= '0' then redis.call('SELECT', ARGV[4]) end
local time = redis.call('TIME')
local second = time[1] * 1000

local function refuse(why) error({ err = why }) end
local function read(member) return -(redis.call('ZSCORE', log, member) or 0) end
local function write(member, value) redis.call('ZADD', log, -value, member) end
local function info(section, field)
  local text = redis.pcall('INFO', section)
  if text.err then
    refuse('ERR tagstamp needs INFO to notice a restart. Allow it, as with the ACL rule +info: ' .. text.err)
  end
  local _, last = string.find(text, field, 1, true)
  if not last then refuse('ERR tagstamp needs ' .. field .. ' from INFO to notice a restart.') end
  return string.sub(text, last + 1, last + 40), text
end

local replication, text = info('replication', 'master_replid:')
if not string.find(text, 'role:master', 1, true) then refuse('READONLY The server is a replica.') end
local life = 'epoch:' .. info('server', 'run_id:') .. ':' .. replication

-- A no-op write. A server that rejects writes would miss invalidations, so reads must fail too.
-- Also, a script that has written may continue when Redis is out of memory.
local fence = redis.pcall('ZREM', log, '')
if type(fence) == 'table' then
  if not string.find(fence.err, 'WRONGTYPE', 1, true) then error(fence) end
  redis.call('UNLINK', log)
end

local epoch, clock, floor, start = read(life), read('clock'), read('floor'), read('start')
local hasGoneBack = epoch == tonumber(ARGV[2]) and clock < tonumber(ARGV[3])
if epoch == 0 or clock == 0 or floor == 0 or start == 0 or hasGoneBack then
  -- Add the microseconds, so that a resent command does not repeat an epoch.
  epoch, clock, floor, start = ARGV[1] + time[2], second, second, second
  redis.call('UNLINK', log)
  write(life, epoch)
  write('clock', clock)
  write('floor', floor)
  write('start', start)
end

local function tick()
  clock = math.max(clock + 1, second)
  write('clock', clock)
  return clock
end
local function answer(...)
  return { string.sub(replication, 1, 12), epoch, clock, floor, start, second + math.floor(time[2] / 1000), ... }
end
`;

/** Also returns the latest hard and soft stamps of the tags in ARGV[5...]. */
export const CHECK = script(`${OPEN}
local hard, soft = floor, 0
for i = 5, #ARGV do
  hard = math.max(hard, redis.call('ZSCORE', log, 'tag:' .. ARGV[i]) or 0)
  soft = math.max(soft, redis.call('ZSCORE', log, 'soft:' .. ARGV[i]) or 0)
end
return answer(hard, soft)
`);

/** Beyond this many changes, refetching the entries is cheaper. */
const MOST_CHANGES = 5000;

/** Also returns 1 and all members and stamps since epoch ARGV[5] and clock ARGV[6], or else 0. */
export const CHANGES = script(`${OPEN}
if epoch ~= tonumber(ARGV[5]) then return answer(0) end
if clock == tonumber(ARGV[6]) then return answer(1, {}) end
local news = redis.call('ZRANGE', log, '(' .. ARGV[6], '+inf', 'BYSCORE', 'LIMIT', 0, ${MOST_CHANGES + 1}, 'WITHSCORES')
if #news > ${2 * MOST_CHANGES} then return answer(0) end
return answer(1, news)
`);

/** Stamps the members in ARGV[6...], then trims the log to ARGV[5] members and raises the floor. */
export const INVALIDATE = script(`${OPEN}
local stamp = tick()
for i = 6, #ARGV do
  redis.call('ZADD', log, stamp, ARGV[i])
end
local last = redis.call('ZCARD', log) - 1 - ARGV[5]
if last >= 4 then
  floor = math.max(floor, redis.call('ZRANGE', log, last, last, 'WITHSCORES')[2])
  write('floor', floor)
  redis.call('ZREMRANGEBYRANK', log, 4, last)
end
return answer()
`);

export const CLEAR = script(`${OPEN}
floor = tick()
write('floor', floor)
return answer()
`);
