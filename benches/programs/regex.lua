local match, find, total, sevens = string.match, string.find, 0, 0
for i = 1, 500000 do
  local line = "order " .. i .. " from user" .. i % 100 .. "@example.org on Monday"
  local user = match(line, "([a-z0-9]+)@([a-z]+)%.org")
  if user then total = total + #user end
  if find(line, "^order [0-9]*7 ") then sevens = sevens + 1 end
end
print(total .. " " .. sevens)
