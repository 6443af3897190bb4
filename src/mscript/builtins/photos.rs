//! Images in full colour.

use super::Builtin;

pub const TABLE: &[Builtin] = &[];
