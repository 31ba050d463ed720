-- Entries. A key is a space's number and an id. Those that no index names expire by themselves.
local NEVER = 2 ^ 62

local function parse_entry(stored)
  if not stored then return nil end
  local version, expires, listed, tags, queue = struct.unpack('>i8i8BHc0Hc0', stored)
  return { version = version, expires = expires, listed = listed == 1, tags = tags, queue = queue,
    indexed = listed == 1 or tags ~= '' or queue ~= '', stored = stored }
end

local function live_version(entry, now)
  return entry and now < entry.expires and entry.version or 0
end

-- Calls the function for each of the tags that is not among the others.
local function each_tag(tags, others, action)
  if tags == others then return end
  local skip = {}
  for at = 1, #others, 16 do skip[others:sub(at, at + 15)] = true end
  for at = 1, #tags, 16 do
    local tag = tags:sub(at, at + 15)
    if not skip[tag] then action(tag) end
  end
end

local function untag(key, tags, kept)
  local space, id = key:sub(1, 1), key:sub(2)
  each_tag(tags, kept, function(tag)
    call('ZREM', P .. 't' .. space .. tag, id)
    call('ZREM', P .. 'x' .. space .. tag, id)
  end)
end

-- Writes an entry, leaving alone each index that would not change.
local function put_entry(key, old, stored, due, now)
  local new = parse_entry(stored)
  if new.indexed or new.expires >= NEVER then
    call('SET', P .. 'e' .. key, stored)
  else
    call('SET', P .. 'e' .. key, stored, 'EX', math.max(1, math.min(new.expires - now, 2 ^ 40)))
  end
  local same_expiry = old and old.indexed and old.expires == new.expires
  if new.indexed and not same_expiry then
    call('ZADD', P .. 'Entries', new.expires, key)
  elseif not new.indexed and old and old.indexed then
    call('ZREM', P .. 'Entries', key)
  end
  if new.listed and not old then call('ZADD', P .. 'l' .. key:sub(1, 1), '0', key:sub(2)) end
  if old and old.tags ~= new.tags then untag(key, old.tags, new.tags) end
  if new.tags ~= '' then
    local space, id = key:sub(1, 1), key:sub(2)
    each_tag(new.tags, same_expiry and old.tags or '', function(tag)
      call('ZADD', P .. 't' .. space .. tag, '0', id)
      call('ZADD', P .. 'x' .. space .. tag, new.expires, id)
    end)
  end
  if old and old.queue ~= '' and old.queue ~= new.queue then call('ZREM', P .. 'q' .. old.queue, key) end
  if new.queue ~= '' and due then call('ZADD', P .. 'q' .. new.queue, due, key) end
end

local function delete_entry(key, old)
  call('DEL', P .. 'e' .. key)
  if not old.indexed then return end
  call('ZREM', P .. 'Entries', key)
  if old.listed then call('ZREM', P .. 'l' .. key:sub(1, 1), key:sub(2)) end
  if old.queue ~= '' then call('ZREM', P .. 'q' .. old.queue, key) end
  untag(key, old.tags, '')
end
