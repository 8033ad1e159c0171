/**
 * Appends an instance's entries, numbered one by one, and renews its sign of life. An empty entry is a gap: it begins
 * each epoch, and marks the loss of an instance, which may have committed writes that it never told of.
 *
 * KEYS: the stream, and the instances by the time that each was last heard.
 * ARGV: this instance, the stream's length, the silence that counts as death, the last id and mark that it read if
 * those are to be checked, the instances that it knew of, its first serial number, and then the entries.
 */
export const syncScript = `
local stream, instances, me = KEYS[1], KEYS[2], ARGV[1]
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local last = redis.call('XREVRANGE', stream, '+', '-', 'COUNT', 1)[1]
local epoch, number = string.match(last and last[1] or '0-0', '(%d+)-(%d+)')
local function add(mark, entry)
  number = number + 1
  redis.call('XADD', stream, 'MAXLEN', '~', ARGV[2], string.format('%.0f-%.0f', epoch, number), 'mark', mark, 'entry', entry)
end

local readEpoch = string.match(ARGV[4], '%d+')
local isBroken = not last or tonumber(readEpoch) > tonumber(epoch)
if not isBroken and ARGV[5] ~= '' and readEpoch == epoch then
  local read = redis.call('XRANGE', stream, ARGV[4], ARGV[4])[1]
  isBroken = not read or read[2][2] ~= ARGV[5]
end
if isBroken then
  epoch, number = math.max(now, epoch + 1, readEpoch + 1), 0
  add('redis ' .. now, '')
end
if isBroken or ARGV[5] ~= '' then
  for known in string.gmatch(ARGV[6], '%S+') do redis.call('ZADD', instances, 'NX', now, known) end
end

redis.call('ZADD', instances, now, me)
if redis.call('ZREMRANGEBYSCORE', instances, '-inf', now - ARGV[3]) > 0 then add('redis ' .. now, '') end
for at = 8, #ARGV do add(string.format('%s %.0f', me, ARGV[7] + at - 8), ARGV[at]) end
return redis.call('ZRANGE', instances, 0, -1)
`

/** Counts a call in a fixed window. KEYS: the counter. ARGV: the window's length. */
export const countScript = `
local count = redis.call('INCR', KEYS[1])
if count == 1 then redis.call('PEXPIRE', KEYS[1], ARGV[1]) end
return { count, redis.call('PTTL', KEYS[1]) }
`
