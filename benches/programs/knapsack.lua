local best = {}
for room = 0, 20000 do best[room] = 0 end
for thing = 1, 400 do
  local weight, worth = thing * 37 % 211 + 5, thing * 53 % 97 + 1
  for room = 20000, weight, -1 do
    local with = best[room - weight] + worth
    if with > best[room] then best[room] = with end
  end
end
print(best[20000])
