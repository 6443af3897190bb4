local seen = {}
for i = 1, 2000000 do
  local key = "word" .. i * 7919 % 50000
  seen[key] = (seen[key] or 0) + 1
end
print(seen.word77)
