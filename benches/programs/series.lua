local sum = 0
for k = 1, 10000000 do
  if k % 2 == 1 then sum = sum + 4 / (2 * k - 1) else sum = sum - 4 / (2 * k - 1) end
end
print(string.format("%.6f", sum))
