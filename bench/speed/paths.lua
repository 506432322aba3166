-- For wrk: requests the paths in a file, one a line, in turn. Prints the result as JSON.
local requests, count = {}, 0

function init(args)
  for path in io.lines(args[1]) do requests[#requests + 1] = wrk.format("GET", path) end
end

function request()
  count = count + 1
  return requests[count % #requests + 1]
end

function done(summary)
  local errors = summary.errors
  local failed = errors.connect + errors.read + errors.write + errors.status + errors.timeout
  print(string.format('{"reads":%d,"seconds":%f,"errors":%d}', summary.requests, summary.duration / 1e6, failed))
end
