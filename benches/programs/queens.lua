local size = 12
local file, rising, falling = {}, {}, {}
local function mark(row, column, taken)
  file[column], rising[row + column], falling[row - column + size] = taken, taken, taken
end
local function place(row)
  if row > size then return 1 end
  local ways = 0
  for column = 1, size do
    if not (file[column] or rising[row + column] or falling[row - column + size]) then
      mark(row, column, true)
      ways = ways + place(row + 1)
      mark(row, column, false)
    end
  end
  return ways
end
print(place(1))
