local file = io.open(HOME .. "/hits-lua", "r+")
LOCK(file)
local hits = (tonumber(file:read("*l")) or 0) + 1
file:seek("set")
file:write(hits)
file:close()
ngx.print(hits, "\n")
