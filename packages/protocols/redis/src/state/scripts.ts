// Each script gets one key, the prefix of the service, and names the rest from it:
//
//   format              the version of the layout
//   state:<key>         a hash: value and shard
//   keys                a sorted set of the keys that have a state
//   <kind>:<key>        a hash of a key's other rows: by name, "<due> <shard> <value>"
//   due:<kind>:<shard>  a sorted set of "<due><key>\0<name>"
//   leases              a hash: by lease, "<sequence> <expires>"
//   revoked             a set of leases
//   shards              a hash: by shard, its lease
//
// A due has 16 digits, so that it sorts as text. Numbers stay text, which Lua would round.
//
// Redis cannot roll a script back. It refuses one for want of memory only at its first write, and
// never if that is a removal, which `despiteFullMemory` brings about.
export const DUE_DIGITS = 16;

const PRELUDE = `
local service = KEYS[1]
local leases, revoked, shards = service .. 'leases', service .. 'revoked', service .. 'shards'
local function now()
  local time = redis.call('TIME')
  return time[1] * 1000 + math.floor(time[2] / 1000)
end
local function despiteFullMemory()
  redis.call('DEL', service .. 'nothing')
end
local function liveLease(lease)
  return redis.call('SISMEMBER', revoked, lease) == 0 and redis.call('HGET', leases, lease)
end
`;

// Rows are given as kind, key, name and "<due> <shard> <value>", one after the other.
const READING = `
local found = {}
local function give(kind, key, name, row)
  if not row then return end
  local count = #found
  found[count + 1], found[count + 2], found[count + 3], found[count + 4] = kind, key, name, row
end
local function read(kind, key, name)
  if kind ~= 'state' then
    return give(kind, key, name, redis.call('HGET', service .. kind .. ':' .. key, name))
  end
  local value, shard = unpack(redis.call('HMGET', service .. 'state:' .. key, 'value', 'shard'))
  give(kind, key, '', value and '${'0'.repeat(DUE_DIGITS)} ' .. shard .. ' ' .. value)
end
`;

const bodies = {
  // version
  create: `
despiteFullMemory()
redis.call('SET', service .. 'format', ARGV[1], 'NX')`,

  // lease
  createLease: `
despiteFullMemory()
redis.call('HSETNX', leases, ARGV[1], '0 0')`,

  // lease, any number of shards
  acquire: `
despiteFullMemory()
for _, lease in ipairs(redis.call('SMEMBERS', revoked)) do
  if tonumber(string.match(redis.call('HGET', leases, lease), ' (.*)')) <= now() then
    local held = redis.call('HGETALL', shards)
    for i = 1, #held, 2 do
      if held[i + 1] == lease then redis.call('HDEL', shards, held[i]) end
    end
    redis.call('HDEL', leases, lease)
    redis.call('SREM', revoked, lease)
  end
end
if #ARGV == 1 then return {} end
if liveLease(ARGV[1]) then
  for i = 2, #ARGV do redis.call('HSETNX', shards, ARGV[i], ARGV[1]) end
end
return redis.call('HMGET', shards, unpack(ARGV, 2))`,

  // lease
  revoke: `
despiteFullMemory()
if liveLease(ARGV[1]) then redis.call('SADD', revoked, ARGV[1]) end`,

  // lease, sequence, milliseconds, then as JSON: the rows to put, those to remove, and the shards
  commit: `
local lease = liveLease(ARGV[1])
if not lease then return 0 end
if tonumber(string.match(lease, '%d+')) >= tonumber(ARGV[2]) then return 1 end
local put, remove, release = cjson.decode(ARGV[4]), cjson.decode(ARGV[5]), cjson.decode(ARGV[6])
local function unlist(kind, key, name)
  local row = redis.call('HGET', service .. kind .. ':' .. key, name)
  if not row then return end
  local due, shard = string.match(row, '^(%d+) (%d+)')
  redis.call('ZREM', service .. 'due:' .. kind .. ':' .. shard, due .. key .. '\\0' .. name)
end

if #put == 0 then despiteFullMemory() end
redis.call('HSET', leases, ARGV[1], ARGV[2] .. string.format(' %.0f', now() + ARGV[3]))
for _, row in ipairs(put) do
  local kind, key, shard, value, name, due = unpack(row)
  if kind ~= 'state' then
    unlist(kind, key, name)
    redis.call('HSET', service .. kind .. ':' .. key, name, due .. ' ' .. shard .. ' ' .. value)
    redis.call('ZADD', service .. 'due:' .. kind .. ':' .. shard, '0', due .. key .. '\\0' .. name)
  elseif redis.call('HSET', service .. 'state:' .. key, 'value', value, 'shard', shard) > 0 then
    redis.call('ZADD', service .. 'keys', '0', key)
  end
end
for _, id in ipairs(remove) do
  local kind, key, name = unpack(id)
  if kind ~= 'state' then
    unlist(kind, key, name)
    redis.call('HDEL', service .. kind .. ':' .. key, name)
  else
    redis.call('DEL', service .. 'state:' .. key)
    redis.call('ZREM', service .. 'keys', key)
  end
end
for _, shard in ipairs(release) do
  if redis.call('HGET', shards, shard) == ARGV[1] then redis.call('HDEL', shards, shard) end
end
return 1`,

  // any number of keys
  load: `${READING}
for _, key in ipairs(ARGV) do
  read('state', key, '')
  local timers = redis.call('HGETALL', service .. 'timer:' .. key)
  for i = 1, #timers, 2 do give('timer', key, timers[i], timers[i + 1]) end
end
return found`,

  // kind, key and name, for any number of rows
  find: `${READING}
for i = 1, #ARGV, 3 do read(ARGV[i], ARGV[i + 1], ARGV[i + 2]) end
return found`,

  // kind, where to begin, limit, any number of shards. It merges the shards, keeping the next row of
  // each in `heads`, the earliest last. Lua's own < would compare text by the server's locale.
  list: `${READING}
local kind, heads, byte = ARGV[1], {}, string.byte
local function isBefore(a, b)
  if a.due ~= b.due then return a.due < b.due end
  for i = ${DUE_DIGITS + 1}, #b.member do
    local ours, theirs = byte(a.member, i) or -1, byte(b.member, i)
    if ours ~= theirs then return ours < theirs end
  end
  return false
end
local function advance(set, from)
  local member = redis.call('ZRANGEBYLEX', set, from, '+', 'LIMIT', '0', '1')[1]
  if not member then return end
  local head = { set = set, member = member, due = tonumber(string.sub(member, 1, ${DUE_DIGITS})) }
  local low, high = 1, #heads + 1
  while low < high do
    local middle = math.floor((low + high) / 2)
    if isBefore(head, heads[middle]) then low = middle + 1 else high = middle end
  end
  table.insert(heads, low, head)
end

for i = 4, #ARGV do advance(service .. 'due:' .. kind .. ':' .. ARGV[i], ARGV[2]) end
for _ = 1, tonumber(ARGV[3]) do
  local head = table.remove(heads)
  if not head then break end
  read(kind, string.match(head.member, '^(%Z*)%z(.*)', ${DUE_DIGITS + 1}))
  advance(head.set, '(' .. head.member)
end
return found`,
};

export type ScriptName = keyof typeof bodies;

export const scripts = Object.entries(bodies).map(([name, body]) => ({
  name,
  lua: PRELUDE + body,
}));
