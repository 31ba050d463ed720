-- ARGV: mark, now, then a head and a body for each change. Redis cannot undo a write, so every
-- condition is checked first.
local now, changes, keys = tonumber(ARGV[2]), {}, { P .. 'Mark' }
for at = 3, #ARGV, 2 do
  local kind, key, first, second = struct.unpack('>c1Hc0i8i8', ARGV[at])
  changes[#changes + 1] = { kind = kind, key = key, first = first, second = second, body = ARGV[at + 1] }
  keys[#keys + 1] = P .. (#key == 17 and 'e' or 'r') .. key
end
local found = call('MGET', unpack(keys))
if found[1] ~= ARGV[1] then return refuse('VANISHED') end

for n, change in ipairs(changes) do
  local kind, stored = change.kind, found[n + 1]
  if #change.key == 17 then
    change.old = parse_entry(stored)
    if change.first >= 0 and change.first ~= live_version(change.old, now) then return refuse('CONFLICT') end
  elseif kind == 'R' then
    change.record = parse_record(change.body)
    local reason = misfit(change.record) or stored and 'CONFLICT'
    if reason then return refuse(reason) end
  elseif kind == 'S' and not (stored and stored:byte() == change.first) then
    return refuse('CONFLICT')
  end
end

local written = {}
for n, change in ipairs(changes) do
  local kind, key, old, stored = change.kind, change.key, change.old, found[n + 1]
  if written[key] then
    stored = call('GET', keys[n + 1])
    old = #key == 17 and parse_entry(stored) or nil
  end
  written[key] = true
  if kind == 'P' then
    put_entry(key, old, struct.pack('>i8', live_version(old, now) + 1) .. change.body, change.second, now)
  elseif kind == 'D' and old then
    delete_entry(key, old)
  elseif kind == 'X' and live_version(old, now) > 0 then
    put_entry(key, old, stored:sub(1, 8) .. change.body .. stored:sub(17), nil, now)
  elseif kind == 'R' then
    insert_record(key, change.record)
  elseif kind == 'S' then
    set_status(key, parse_record(stored), change.second)
  elseif kind == 'E' and stored then
    local record = parse_record(stored)
    call('SET', keys[n + 1], stored:sub(1, record.marks_at - 1))
    unmark(key, record)
  end
end
