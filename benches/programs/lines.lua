local match, lines, total = string.match, 0, 0
for line in io.lines("large.txt") do
  lines = lines + 1
  total = total + tonumber(match(line, "^[^:]*:[^:]*:([^:]*)"))
end
print(lines .. " " .. total)
