//! What the linter, the panel's editor and the language server know of a program.

use crate::language::Language;
use crate::mpl::Mpl;
use crate::mpsl::Mpsl;
use crate::mscript::MScript;

pub const LANGUAGES: &[&dyn Language] = &[&MScript, &Mpsl, &Mpl::AS_CONFIGURED];
