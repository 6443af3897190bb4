-- Inserts under string keys and under scattered integer keys.
local total = 0
for round = 0, 6 do
    local names = {}
    local numbers = {}
    for i = 0, 99999 do
        names["key" .. i] = i
        numbers[i * 7919] = round
    end
    total = total + names.key99999 + numbers[7919]
end
print(total)
