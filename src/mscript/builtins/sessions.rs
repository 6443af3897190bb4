//! Sessions, form tokens and throttles.

use super::Builtin;

pub const TABLE: &[Builtin] = &[];
