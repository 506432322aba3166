// Lua scripts on the tag log, KEYS[1], whose members docs/redis-format.md describes. `LogCalls` gives
// them their first arguments, and parses the first results. They use only what Redis 6.0 has.
import { MOST_CHANGES } from '../../store';
import { script } from '../connection/commands';

/** How many arguments all the scripts have in common. */
const COMMON = 8;

/**
 * Refuses a connection that is not in the expected database: the application may have selected another,
 * and ioredis stays in database 0 if SELECT is denied. A script cannot ask where it is, so this one selects
 * the database, and sees whether the log is still the same. If neither has a log, nothing can be stale.
 */
export const REQUIRE_DATABASE = `
if database ~= '' then
  local function metadata() return table.concat(redis.pcall('ZRANGE', KEYS[1], 0, 3, 'WITHSCORES'), ' ') end
  local here = metadata()
  if database == 'try 0' then redis.pcall('SELECT', 0) else redis.call('SELECT', database) end
  if metadata() ~= here then
    return { err = 'ERR tagstamp needs its client to stay in database ' .. string.match(database, '%d+') .. ', but it has selected another. Name the database in the URL, or give the store a client of its own.' }
  end
end
`;

/** Reads the server's ids. Each is '' if the server does not give it. */
export const IDENTIFY = `
local function info(section)
  local text = redis.pcall('INFO', section)
  return type(text) == 'string' and text or ''
end
local function field(text, name, length)
  local _, last = string.find(text, name, 1, true)
  if not last or string.byte(text, last + 1) == 13 then return '' end
  return string.sub(text, last + 1, last + length)
end
local about, replication = '', ''
if usesInfo then about, replication = info('server'), info('replication') end
local runId, replicationId = field(about, 'run_id:', 40), field(replication, 'master_replid:', 40)
`;

/** Refuses a server that cannot be relied on. */
const REQUIRE_PRIMARY = `
if string.find(field(about, 'redis_version:', 2), '^[1-5]%.') then
  local version = string.match(about, 'redis_version:(%S+)')
  return { err = 'ERR tagstamp needs Redis 6.0 or later, or Valkey. This is Redis ' .. version }
end
local role = field(replication, 'role:', 6)
if role ~= '' and role ~= 'master' then return { err = 'READONLY The server is a replica.' } end
if usesInfo and runId .. replicationId == '' then
  return { err = 'ERR tagstamp needs INFO to give a script run_id or master_replid, to notice a restart. Allow it, as with the ACL rule +info. Where the server cannot, set detectRollback: false.' }
end

-- A no-op write. A server that rejects writes would miss invalidations, so reads must fail too.
-- Also, a script that has written may continue when Redis is out of memory.
local fence = redis.pcall('ZREM', log, '')
if type(fence) == 'table' then
  if not string.find(fence.err, 'WRONGTYPE', 1, true) then return fence end
  redis.call('UNLINK', log)
end
`;

/**
 * Opens or recreates the log. The epoch's member name includes the server's ids, so a log from a
 * snapshot or another primary counts as missing. The four metadata members have negative scores,
 * which keeps them at ranks 0 to 3, below every tag.
 */
const OPEN = `
local log, random, database, usesInfo = KEYS[1], ARGV[1], ARGV[2], ARGV[3] == '1'
local seenEpoch, seenClock, leftEpochs = tonumber(ARGV[4]), tonumber(ARGV[5]), ARGV[6]
local lastMember, lastStamp = ARGV[7], tonumber(ARGV[8])
${REQUIRE_DATABASE}${IDENTIFY}${REQUIRE_PRIMARY}
local time = redis.call('TIME')
local second = time[1] * 1000
local function score(member) return tonumber(redis.call('ZSCORE', log, member) or 0) end
local function write(member, value) redis.call('ZADD', log, -value, member) end

local life = 'epoch:' .. runId .. ':' .. replicationId
local function findLife()
  for _, member in ipairs(redis.call('ZRANGE', log, 0, 3)) do
    if string.sub(member, 1, 6) == 'epoch:' then return member end
  end
  return life
end
local epoch = -score(usesInfo and life or findLife())
local clock, floor, start = -score('clock'), -score('floor'), -score('start')

local function hasGoneBack()
  for left in string.gmatch(leftEpochs, '%d+') do
    if tonumber(left) == epoch then return true end
  end
  if epoch ~= seenEpoch then return false end
  return clock < seenClock or (floor < lastStamp and score(lastMember) < lastStamp)
end
if epoch == 0 or clock == 0 or floor == 0 or start == 0 or hasGoneBack() then
  -- Add the microseconds, so that a resent command does not repeat an epoch.
  epoch, clock, floor, start = random + time[2], second, second, second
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
  local server = string.sub(replicationId .. runId, 1, 12)
  return { server, epoch, clock, floor, start, second + math.floor(time[2] / 1000), ... }
end
`;

/**
 * Takes a stamp and tags. Also returns the latest of their hard stamps, the latest of their soft ones, and
 * the index and both stamps of each tag that has been invalidated since the given stamp.
 */
export const CHECK = script(`${OPEN}
local since, hard, soft, news = tonumber(ARGV[${COMMON + 1}]), floor, 0, {}
for i = ${COMMON + 2}, #ARGV do
  local ownHard, ownSoft = score('tag:' .. ARGV[i]), score('soft:' .. ARGV[i])
  hard, soft = math.max(hard, ownHard), math.max(soft, ownSoft)
  if ownHard > since or ownSoft > since then news[#news + 1] = { i - ${COMMON + 2}, ownHard, ownSoft } end
end
return answer(hard, soft, news)
`);

/**
 * Takes an epoch and a clock. Also returns 1 and all members and stamps since then, or else 0. It reads
 * back from the end by rank, since Redis 6.0 needs another command, and so another ACL rule, to go by score.
 */
export const CHANGES = script(`${OPEN}
local since = tonumber(ARGV[${COMMON + 2}])
if epoch ~= tonumber(ARGV[${COMMON + 1}]) then return answer(0) end
if clock == since then return answer(1, {}) end
for _, count in ipairs({ 4, 32, 256, ${MOST_CHANGES + 1} }) do
  local latest = redis.call('ZRANGE', log, -count, -1, 'WITHSCORES')
  if tonumber(latest[2]) <= since then
    local news = {}
    for i = 1, #latest, 2 do
      if tonumber(latest[i + 1]) > since then news[#news + 1], news[#news + 2] = latest[i], latest[i + 1] end
    end
    return answer(1, news)
  end
end
return answer(0)
`);

/** Takes the log's size limit, and members to stamp. Trims the log to that size, and raises the floor. */
export const INVALIDATE = script(`${OPEN}
local stamp = tick()
for i = ${COMMON + 2}, #ARGV do
  redis.call('ZADD', log, stamp, ARGV[i])
end
local last = redis.call('ZCARD', log) - 1 - ARGV[${COMMON + 1}]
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
