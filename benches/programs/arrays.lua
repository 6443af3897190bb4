local prime, primes = {}, 0
for _ = 1, 5 do
  primes = 0
  for i = 0, 1000000 do prime[i] = true end
  for i = 2, 1000000 do
    if prime[i] then
      primes = primes + 1
      for j = i * i, 1000000, i do prime[j] = false end
    end
  end
end
print(primes)
