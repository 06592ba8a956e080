// A script blocks the server, which also cuts off a subscriber whose replies pile up past 8 MB.
export const NAMES_IN_PAGE = 200;
const PAGE_BYTES = 1024 * 1024;
// A wake-up carries a small frame along, until so many are stored that the reader must be busy.
const PUSHED = { bytes: 2048, count: 256 };

// Each script gets one key, the prefix of the bus, and names the rest from it:
//
//   format          the format version
//   peers           a sorted set of the addresses
//   peer:<address>  a hash: the tenancy, its revision and expiry, the bookmark, the last frame's id
//   mail:<address>  a stream of frames, with the ids 0-1, 0-2, …
//   notes           a hash of the notes
//   note-keys       a sorted set of their keys
//
// Only `send` may be refused by a full server, or the server could never be drained. A script that
// has begun with a removal is let through, which `despiteFullMemory` brings about. The flag
// `allow-oom` would do the same, but only from Redis 7 on.
const PRELUDE = `
local bus = KEYS[1]
local function now()
  local time = redis.call('TIME')
  return time[1] * 1000 + math.floor(time[2] / 1000)
end
local function page(set, first, prefix)
  return redis.call('ZRANGEBYLEX', bus .. set, first, '(' .. prefix .. '~', 'LIMIT', 0, ${NAMES_IN_PAGE})
end
local function despiteFullMemory()
  redis.call('DEL', bus .. 'nothing')
end
local function field(address, name)
  return redis.call('HGET', bus .. 'peer:' .. address, name)
end
local function isGone()
  return redis.call('EXISTS', bus .. 'format') == 0
end
`;

const bodies = {
  now: 'return now()',

  // 'prefix', a prefix and where to begin, or 'addresses' and up to a page of them
  entries: `
local addresses = ARGV[1] == 'prefix' and page('peers', ARGV[3], ARGV[2]) or ARGV
local found, time = {}, now()
for i = addresses == ARGV and 2 or 1, #addresses do
  local entry = redis.call('HMGET', bus .. 'peer:' .. addresses[i],
    'holder', 'state', 'beacon', 'terms', 'revision', 'expires')
  if entry[1] then
    entry[6] = entry[6] ~= '' and entry[6] - time
    entry[7] = redis.call('PUBSUB', 'NUMSUB', 'ipcm:' .. entry[3])[2]
    entry[8] = addresses[i]
    found[#found + 1] = entry
  end
end
return { found, addresses ~= ARGV and #addresses == ${NAMES_IN_PAGE} and addresses[#addresses] or '' }`,

  // address, expected revision or '', new revision, milliseconds or '', holder, state, beacon, terms
  write: `
if isGone() then return redis.error_reply('NOBUS the bus has been removed') end
if (field(ARGV[1], 'revision') or '') ~= ARGV[2] then return 0 end
despiteFullMemory()
local expires = ARGV[4] == '' and '' or string.format('%.0f', now() + ARGV[4])
redis.call('HSET', bus .. 'peer:' .. ARGV[1], 'revision', ARGV[3], 'expires', expires,
  'holder', ARGV[5], 'state', ARGV[6], 'beacon', ARGV[7], 'terms', ARGV[8])
redis.call('ZADD', bus .. 'peers', 0, ARGV[1])
return 1`,

  // address, expected revision
  remove: `
if field(ARGV[1], 'revision') ~= ARGV[2] then return 0 end
redis.call('UNLINK', bus .. 'peer:' .. ARGV[1], bus .. 'mail:' .. ARGV[1])
redis.call('ZREM', bus .. 'peers', ARGV[1])
return 1`,

  // address, frame
  send: `
local peer = bus .. 'peer:' .. ARGV[1]
local state, beacon, expires = unpack(redis.call('HMGET', peer, 'state', 'beacon', 'expires'))
if not state or (state == 'suspended' and expires ~= '' and tonumber(expires) <= now()) then
  return 0
end
local mail, id = bus .. 'mail:' .. ARGV[1], string.format('%.0f', redis.call('HINCRBY', peer, 'last', 1))
redis.call('XADD', mail, '0-' .. id, 'frame', ARGV[2])
local isPushed = #ARGV[2] <= ${PUSHED.bytes} and redis.call('XLEN', mail) <= ${PUSHED.count}
redis.call('PUBLISH', 'ipcm:' .. beacon, isPushed and id .. ' ' .. ARGV[2] or '')
return 1`,

  // address, holder, first id, count
  readMail: `
if field(ARGV[1], 'holder') ~= ARGV[2] then return {} end
local found, bytes, first = {}, 0, ARGV[3]
repeat
  local count = math.min(ARGV[4] - #found, 8)
  local some = redis.call('XRANGE', bus .. 'mail:' .. ARGV[1], first, '+', 'COUNT', count)
  for _, entry in ipairs(some) do
    found[#found + 1] = entry
    bytes = bytes + #entry[2][2]
  end
  if #some < count then break end
  first = string.format('0-%.0f', string.sub(some[count][1], 3) + 1)
until #found == tonumber(ARGV[4]) or bytes >= ${2 * PAGE_BYTES}
return found`,

  // address, holder, 1 to store the bookmark, bookmark, any number of ids
  removeMail: `
if field(ARGV[1], 'holder') ~= ARGV[2] then return end
despiteFullMemory()
if #ARGV > 4 then redis.call('XDEL', bus .. 'mail:' .. ARGV[1], unpack(ARGV, 5)) end
if ARGV[3] == '1' then redis.call('HSET', bus .. 'peer:' .. ARGV[1], 'bookmark', ARGV[4]) end`,

  // key, and the text unless the note is to go
  setNote: `
if isGone() then return redis.error_reply('NOBUS the bus has been removed') end
if ARGV[2] then
  despiteFullMemory()
  redis.call('HSET', bus .. 'notes', ARGV[1], ARGV[2])
  redis.call('ZADD', bus .. 'note-keys', 0, ARGV[1])
else
  redis.call('HDEL', bus .. 'notes', ARGV[1])
  redis.call('ZREM', bus .. 'note-keys', ARGV[1])
end`,

  // a prefix, and where to begin
  notes: `
local keys, found, bytes = page('note-keys', ARGV[2], ARGV[1]), {}, 0
for i, key in ipairs(keys) do
  local text = redis.call('HGET', bus .. 'notes', key)
  if text then
    found[#found + 1] = { key, text }
    bytes = bytes + #text
  end
  if bytes >= ${PAGE_BYTES} or i == ${NAMES_IN_PAGE} then return { found, key } end
end
return { found, '' }`,

  // Removes a page of addresses, and gives 1 once all is gone. Without its format the bus takes no more.
  destroy: `
redis.call('UNLINK', bus .. 'format', bus .. 'notes', bus .. 'note-keys')
for _, address in ipairs(page('peers', '-', '')) do
  redis.call('UNLINK', bus .. 'peer:' .. address, bus .. 'mail:' .. address)
  redis.call('ZREM', bus .. 'peers', address)
end
return 1 - redis.call('EXISTS', bus .. 'peers')`,
};

export type ScriptName = keyof typeof bodies;

export const scripts = Object.entries(bodies).map(([name, body]) => ({
  name,
  lua: PRELUDE + body,
}));
