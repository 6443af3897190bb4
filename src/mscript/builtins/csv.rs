//! Tables as spreadsheets save them.

use super::Builtin;

pub const TABLE: &[Builtin] = &[];
