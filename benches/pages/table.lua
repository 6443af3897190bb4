local format, abs, rows = string.format, math.abs, require("table.new")(360, 0)
local balance, rate = 250000, 0.055 / 12
local payment = balance * rate / (1 - (1 + rate) ^ -360)
for month = 1, 360 do
  local interest = balance * rate
  balance = balance + interest - payment
  rows[month] = format("<tr><td>%d</td><td>%.2f</td><td>%.2f</td><td>%.2f</td></tr>\n", month, interest, payment - interest, abs(balance))
end
ngx.print(table.concat(rows))
