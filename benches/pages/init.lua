-- Loaded once, when nginx starts.
local ffi = require("ffi")
ffi.cdef("int flock(int descriptor, int operation); int fileno(void *file);")
function LOCK(file) ffi.C.flock(ffi.C.fileno(file), 2) end
HTML_ENTITIES = { ["&"] = "&amp;", ["<"] = "&lt;", [">"] = "&gt;", ['"'] = "&quot;", ["'"] = "&#39;" }
