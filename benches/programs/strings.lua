local sub, parts, kept, count = string.sub, {}, {}, 0
for n = 1, 300000 do parts[n] = "item " .. n .. ", " end
local text = table.concat(parts)
for i = 1, #text do
  local character = sub(text, i, i)
  if character ~= " " then
    count = count + 1
    kept[count] = character
  end
end
local copy = table.concat(kept)
print(#copy .. " " .. sub(copy, -11))
