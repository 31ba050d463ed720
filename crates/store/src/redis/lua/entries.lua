-- Entries. A key is a space's number and an id. Those that no index names expire by themselves.
local NEVER = 2 ^ 62

-- An entry's expiry, whether it is listed, its tags, its queue, and whether any index names it.
local function parse_entry(stored)
  if not stored then return nil, false, '', '', false end
  local expires, listed, tags, queue = struct.unpack('>i8BHc0Hc0', stored, 9)
  return expires, listed == 1, tags, queue, listed == 1 or tags ~= '' or queue ~= ''
end

local function live_version(stored, now)
  if not stored then return 0 end
  local version, expires = struct.unpack('>i8i8', stored)
  return now < expires and version or 0
end

local function retag(key, old_tags, tags, expires)
  local space, id, had, has = key:sub(1, 1), key:sub(2), {}, {}
  for at = 1, #old_tags, 16 do had[old_tags:sub(at, at + 15)] = true end
  for at = 1, #tags, 16 do
    local tag = tags:sub(at, at + 15)
    has[tag] = true
    if not had[tag] then call('ZADD', P .. 't' .. space .. tag, '0', id) end
    call('ZADD', P .. 'x' .. space .. tag, expires, id)
  end
  for tag in pairs(had) do
    if not has[tag] then
      call('ZREM', P .. 't' .. space .. tag, id)
      call('ZREM', P .. 'x' .. space .. tag, id)
    end
  end
end

-- Writes an entry, leaving alone each index that would not change.
local function put_entry(key, old, stored, due, now)
  local expires, listed, tags, queue, indexed = parse_entry(stored)
  local old_expires, _, old_tags, old_queue, was_indexed = parse_entry(old)
  if indexed or expires >= NEVER then
    call('SET', P .. 'e' .. key, stored)
  else
    call('SET', P .. 'e' .. key, stored, 'EX', math.max(1, math.min(expires - now, 2 ^ 40)))
  end
  local same_expiry = was_indexed and old_expires == expires
  if indexed and not same_expiry then
    add('Entries', expires, key)
  elseif was_indexed and not indexed then
    remove('Entries', key)
  end
  if listed and not old then add('l' .. key:sub(1, 1), '0', key:sub(2)) end
  if tags ~= old_tags or tags ~= '' and not same_expiry then retag(key, old_tags, tags, expires) end
  if old_queue ~= '' and old_queue ~= queue then call('ZREM', P .. 'q' .. old_queue, key) end
  if queue ~= '' and due then call('ZADD', P .. 'q' .. queue, due, key) end
end

local function delete_entry(key, old)
  local _, listed, tags, queue, indexed = parse_entry(old)
  call('DEL', P .. 'e' .. key)
  if not indexed then return end
  remove('Entries', key)
  if listed then remove('l' .. key:sub(1, 1), key:sub(2)) end
  if queue ~= '' then call('ZREM', P .. 'q' .. queue, key) end
  if tags ~= '' then retag(key, tags, '') end
end
