// Each script gets one key, the prefix of the bus, and names the rest from it:
//
//   format          the format version
//   peers           a sorted set of the addresses
//   peer:<address>  a hash: the tenancy, its revision and expiry, the bookmark, the last frame's id
//   mail:<address>  a stream of frames, with the ids 0-1, 0-2, …
//   notes           a hash of the notes
//   note-keys       a sorted set of their keys
const PRELUDE = `
local bus = KEYS[1]
local function now()
  local time = redis.call('TIME')
  return time[1] * 1000 + math.floor(time[2] / 1000)
end
local function startingWith(set, prefix)
  return redis.call('ZRANGEBYLEX', bus .. set, '[' .. prefix, '(' .. prefix .. '~')
end
local function field(address, name)
  return redis.call('HGET', bus .. 'peer:' .. address, name)
end
local function isGone()
  return redis.call('EXISTS', bus .. 'format') == 0
end
`;

const bodies = {
  // 'prefix' and a prefix, or 'addresses' and any number of them
  entries: `
local addresses = ARGV[1] == 'prefix' and startingWith('peers', ARGV[2]) or ARGV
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
return found`,

  // address, expected revision or '', new revision, milliseconds or '', holder, state, beacon, terms
  write: `
if isGone() then return redis.error_reply('NOBUS the bus has been removed') end
if (field(ARGV[1], 'revision') or '') ~= ARGV[2] then return 0 end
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
local id = string.format('0-%.0f', redis.call('HINCRBY', peer, 'last', 1))
redis.call('XADD', bus .. 'mail:' .. ARGV[1], id, 'frame', ARGV[2])
redis.call('PUBLISH', 'ipcm:' .. beacon, '')
return 1`,

  // address, holder, first id, count
  readMail: `
if field(ARGV[1], 'holder') ~= ARGV[2] then return {} end
return redis.call('XRANGE', bus .. 'mail:' .. ARGV[1], ARGV[3], '+', 'COUNT', ARGV[4])`,

  // address, holder, 1 to store the bookmark, bookmark, any number of ids
  removeMail: `
if field(ARGV[1], 'holder') ~= ARGV[2] then return end
if #ARGV > 4 then redis.call('XDEL', bus .. 'mail:' .. ARGV[1], unpack(ARGV, 5)) end
if ARGV[3] == '1' then redis.call('HSET', bus .. 'peer:' .. ARGV[1], 'bookmark', ARGV[4]) end`,

  // key, and the text unless the note is to go
  setNote: `
if isGone() then return redis.error_reply('NOBUS the bus has been removed') end
if ARGV[2] then
  redis.call('HSET', bus .. 'notes', ARGV[1], ARGV[2])
  redis.call('ZADD', bus .. 'note-keys', 0, ARGV[1])
else
  redis.call('HDEL', bus .. 'notes', ARGV[1])
  redis.call('ZREM', bus .. 'note-keys', ARGV[1])
end`,

  // prefix
  notes: `
local found = {}
for i, key in ipairs(startingWith('note-keys', ARGV[1])) do
  found[i] = { key, redis.call('HGET', bus .. 'notes', key) }
end
return found`,

  destroy: `
for _, address in ipairs(startingWith('peers', '')) do
  redis.call('UNLINK', bus .. 'peer:' .. address, bus .. 'mail:' .. address)
end
redis.call('UNLINK', bus .. 'format', bus .. 'peers', bus .. 'notes', bus .. 'note-keys')`,
};

export type ScriptName = keyof typeof bodies;

export const scripts = Object.entries(bodies).map(([name, body]) => ({
  name,
  lua: PRELUDE + body,
}));
