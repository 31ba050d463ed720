if call('GET', P .. 'Mark') ~= ARGV[1] then return refuse('VANISHED') end
