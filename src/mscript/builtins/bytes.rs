//! Whole files, and downloads.

use super::Builtin;

pub const TABLE: &[Builtin] = &[];
