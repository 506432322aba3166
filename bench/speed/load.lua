-- wrk's script. Its arguments are how to choose URLs (same, new, uniform, zipf or users), a seed or the
-- first new number, how many pages there are, and for a POST its body.
local kind, number, before, after

function init(args)
  kind, number = args[1], tonumber(args[2])
  before, after = wrk.format('GET', '/products/@'):match('^(.-)@(.*)$')
  math.randomseed(number)
  local urls = tonumber(args[3])
  if args[4] then
    wrk.method, wrk.body = 'POST', args[4]
  elseif kind == 'new' then
    request = function()
      number = number + 1
      return before .. number .. after
    end
  elseif kind == 'uniform' then
    request = function() return before .. math.random(urls) .. after end
  elseif kind == 'users' then
    -- One page, and a session for each of 1,000 users.
    before, after = wrk.format():match('^(.-sid=)1(.*)$')
    request = function() return before .. math.random(1000) .. after end
  elseif kind == 'zipf' then
    request = function() return before .. math.floor(urls ^ math.random()) .. after end
  end
end

-- wrk sends one fixed request faster, where the script has no function of this name.
if os.getenv('URLS') ~= 'same' then
  request = function() end
end

function done(summary, latency)
  local e = summary.errors
  io.write(string.format(
    '{"requests":%d,"seconds":%f,"bytes":%d,"errors":%d,"p50":%d,"p99":%d}\n',
    summary.requests, summary.duration / 1e6, summary.bytes,
    e.connect + e.read + e.write + e.status + e.timeout, latency:percentile(50), latency:percentile(99)))
end
