//! `ms2 lsp`.
