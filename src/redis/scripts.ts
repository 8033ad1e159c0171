/**
 * Appends an instance's entries, numbered one by one, and renews its sign of life. An empty entry is a gap: it begins
 * each epoch, and marks the loss of an instance, which may have committed writes that it never told of.
 *
 * Redis trims a stream by count or by id, but not by size. So a list beside the stream has, for each batch, its first id
 * and the running total of bytes before and after it. The entries themselves keep the form that every version reads.
 */
export const syncScript = `
local stream, instances, batches = KEYS[1], KEYS[2], KEYS[3]
local me, mostEntries, mostBytes, instanceTimeout = ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3]), ARGV[4]
-- The mark is empty unless the instance wants to know whether the entry that it last read is still there.
local readId, readMark, knownInstances, firstSerial = ARGV[5], ARGV[6], ARGV[7], ARGV[8]
local firstEntry = 9

local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local last = redis.call('XREVRANGE', stream, '+', '-', 'COUNT', 1)[1]
local epoch, number = string.match(last and last[1] or '0-0', '(%d+)-(%d+)')
local function add(mark, entry)
  number = number + 1
  local id = string.format('%.0f-%.0f', epoch, number)
  redis.call('XADD', stream, 'MAXLEN', '~', ARGV[2], id, 'mark', mark, 'entry', entry)
end

local readEpoch = string.match(readId, '%d+')
local isBroken = not last or tonumber(readEpoch) > tonumber(epoch)
if not isBroken and readMark ~= '' and readEpoch == epoch then
  local read = redis.call('XRANGE', stream, readId, readId)[1]
  isBroken = not read or read[2][2] ~= readMark
end
if isBroken then
  epoch, number = math.max(now, epoch + 1, readEpoch + 1), 0
  add('redis ' .. now, '')
end
if isBroken or readMark ~= '' then
  for known in string.gmatch(knownInstances, '%S+') do redis.call('ZADD', instances, 'NX', now, known) end
end

redis.call('ZADD', instances, now, me)
if redis.call('ZREMRANGEBYSCORE', instances, '-inf', now - instanceTimeout) > 0 then add('redis ' .. now, '') end

if #ARGV >= firstEntry then
  local firstId = string.format('%.0f-%.0f', epoch, number + 1)
  local before = tonumber(string.match(redis.call('LINDEX', batches, -1) or '0', '%d+$'))
  local total = before
  for at = firstEntry, #ARGV do
    add(string.format('%s %.0f', me, firstSerial + at - firstEntry), ARGV[at])
    total = total + #ARGV[at]
  end
  local count = redis.call('RPUSH', batches, string.format('%s %.0f %.0f', firstId, before, total))
  local function oldestBatch() return string.match(redis.call('LINDEX', batches, 0), '(%S+) (%d+)') end
  local oldestId, oldestStart = oldestBatch()
  local isTrimDue = false
  while count > 1 and (total - oldestStart > mostBytes or count > mostEntries) do
    redis.call('LPOP', batches)
    count, isTrimDue = count - 1, true
    oldestId, oldestStart = oldestBatch()
  end
  -- An id from a later epoch is left over from a stream that was lost.
  local oldestEpoch = tonumber(string.match(oldestId, '%d+'))
  if isTrimDue and oldestEpoch <= tonumber(epoch) then redis.call('XTRIM', stream, 'MINID', oldestId) end
end
return redis.call('ZRANGE', instances, 0, -1)
`

/**
 * Reads entries from a place backwards, until a page is full. XREVRANGE alone can bound only their number.
 * KEYS: the stream. ARGV: where to start, the most entries, and the size at which to stop.
 */
export const historyScript = `
local from, mostEntries, mostBytes = ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3])
local page, bytes = {}, 0
while #page < mostEntries and bytes < mostBytes do
  local entry = redis.call('XREVRANGE', KEYS[1], from, '-', 'COUNT', 1)[1]
  if not entry then break end
  page[#page + 1] = entry
  bytes = bytes + #(entry[2][4] or '')
  from = '(' .. entry[1]
end
return page
`

/** Counts a call in a fixed window. KEYS: the counter. ARGV: the window's length. */
export const countScript = `
local count = redis.call('INCR', KEYS[1])
if count == 1 then redis.call('PEXPIRE', KEYS[1], ARGV[1]) end
return { count, redis.call('PTTL', KEYS[1]) }
`
