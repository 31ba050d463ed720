-- ARGV: mark, cursor, step. A cursor means something only to the run of the server that gave it.
local cursor, keys = unpack(call('SCAN', ARGV[2], 'MATCH', P .. 'e*', 'COUNT', ARGV[3]))
local found = {}
for _, name in ipairs(keys) do
  local key, entry = name:sub(#P + 2), parse_entry(call('GET', name))
  if entry then
    found[#found + 1] = { key, entry.stored, entry.queue ~= '' and call('ZSCORE', P .. 'q' .. entry.queue, key) }
  end
end
return { call('INFO', 'server'):match('run_id:(%x+)'), cursor, found }
