local inside = 0
for row = 0, 499 do
  for column = 0, 499 do
    local a, b, x, y, turns = column / 250 - 1.5, row / 250 - 1, 0.0, 0.0, 0
    while turns < 60 and x * x + y * y < 4.0 do
      x, y = x * x - y * y + a, 2.0 * x * y + b
      turns = turns + 1
    end
    if turns == 60 then inside = inside + 1 end
  end
end
print(inside)
