local abs = math.abs
local tick, altitude, speed, contact = 0.00001, 100.0, 0.0, 0.0
for _ = 1, 5000000 do
  local force = -9.81 - 0.002 * speed * abs(speed)
  if altitude < 0 then
    force = force - 5000 * altitude - 2 * speed
    contact = contact + tick
  end
  speed = speed + force * tick
  altitude = altitude + speed * tick
end
print(string.format("%.4f %.4f %.4f", altitude, speed, contact))
