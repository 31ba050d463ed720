-- The sorted sets that most writes add to. Additions wait, so that a script makes one ZADD to each
-- set: whoever calls `add` must call `flush` before it returns.
local waiting = {}
-- Far fewer values than `unpack` can take.
local MAX_WAITING = 1000

local function flush_set(set)
  if waiting[set] then call('ZADD', P .. set, unpack(waiting[set])) end
  waiting[set] = nil
end

local function flush()
  for set in pairs(waiting) do flush_set(set) end
end

local function add(set, score, member)
  local values = waiting[set] or {}
  local count = #values + 2
  waiting[set], values[count - 1], values[count] = values, score, member
  if count == MAX_WAITING then flush_set(set) end
end

local function remove(set, member)
  flush_set(set)
  call('ZREM', P .. set, member)
end
