local words = {}
for word in ("the of and a to in is you that it he was for on are as with his they at be this have from or one had by word but not what all were we when your can said there"):gmatch("%S+") do
  words[#words + 1] = word
end
local size, seed, previous = #words, 1, "the"
local seen, most, commonest = {}, 0, nil
for _ = 1, 2000000 do
  seed = seed * 16807 % 2147483647
  local word = words[seed % size + 1]
  local pair = previous .. " " .. word
  local times = (seen[pair] or 0) + 1
  seen[pair] = times
  if times > most then most, commonest = times, pair end
  previous = word
end
local different = 0
for _ in pairs(seen) do different = different + 1 end
print(different .. " " .. commonest .. " " .. most)
