-- Arithmetic on locals in a loop.
local sum = 0
local level = 0
for i = 0, 20000000 - 1 do
    sum = (sum + i * 3) % 1000003
    level = level / 2 + i
end
print(string.format("%d %.1f", sum, level))
