local function add(a, b) return (a + b + 1) % 1000003 end
local paths = {}
for row = 0, 300 do paths[row] = {} end
for _ = 1, 20 do
  for row = 1, 300 do
    for column = 1, 300 do paths[row][column] = add(paths[row - 1][column] or 0, paths[row][column - 1] or 0) end
  end
end
print(paths[300][300])
