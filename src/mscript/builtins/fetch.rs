//! Requests to other servers.

use super::Builtin;

pub const TABLE: &[Builtin] = &[];
