-- Uses the open program as an author would, and prints what the editor makes of the answers.
local function say(text) io.stdout:write(text, "\n") end

local function ask(method, column)
  vim.api.nvim_win_set_cursor(0, { 1, column })
  local parameters = vim.lsp.util.make_position_params(0, "utf-16")
  return select(2, next(vim.lsp.buf_request_sync(0, "textDocument/" .. method, parameters, 30000))).result
end

assert(vim.wait(30000, function() return #vim.diagnostic.get(0) > 0 end))
local finding = vim.diagnostic.get(0)[1]
say("marked " .. vim.fn.getline(finding.lnum + 1):sub(finding.col + 1, finding.end_col))

vim.api.nvim_buf_set_text(0, 0, finding.col + 2, 0, finding.col + 2, { "e" })
assert(vim.wait(30000, function() return #vim.diagnostic.get(0) == 0 end))
say("mended")

say("hover " .. tostring(ask("hover", 2).contents.value:find("print( ... )", 1, true) ~= nil))
say("signature " .. ask("signatureHelp", finding.col + 7).signatures[1].label)
local labels = vim.tbl_map(function(item) return item.label end, ask("completion", finding.col + 3))
say("completion " .. tostring(vim.tbl_contains(labels, "greet")))

local symbols = ask("documentSymbol", finding.col)
vim.lsp.buf.definition()
assert(vim.wait(30000, function() return vim.fn.expand("%:t") == "lib" end))
say(vim.fn.expand("%:t") .. ":" .. vim.fn.line("."))
say("symbols " .. #symbols)
