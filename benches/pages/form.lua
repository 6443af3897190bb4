local fields = ngx.req.get_uri_args()
local email = fields.email or ""
ngx.header["Set-Cookie"] = "visits=" .. (tonumber(ngx.var.cookie_visits) or 0) + 1
local order = ""
if ngx.re.find(email, [[^[a-z0-9.]+@[a-z0-9.]+$]], "jo") then
  local name = (fields.name or ""):gsub("[&<>\"']", HTML_ENTITIES)
  order = "<p>" .. name .. " ordered " .. tonumber(fields.quantity) * 2 .. ": " .. ngx.md5(email) .. "</p>\n"
end
local file = io.open(HOME .. "/footer.html")
local footer = file:read("*a")
file:close()
ngx.print(order, footer)
