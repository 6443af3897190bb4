local size, seed, item = 200000, 1, {}
for i = 1, size do
  seed = seed * 16807 % 2147483647
  item[i] = seed % 1000000
end
local gap = size
while gap > 1 do
  gap = math.floor(gap / 3) + 1
  for i = gap + 1, size do
    local value, j = item[i], i
    while j > gap and item[j - gap] > value do
      item[j] = item[j - gap]
      j = j - gap
    end
    item[j] = value
  end
end
print(item[size / 4] .. " " .. item[size / 2] .. " " .. item[size * 3 / 4])
