//! Tells the source of programs that an old host ran, and that ms2 does not.

use memchr::memmem;

/// Pages with code in them.
const TEMPLATES: [&str; 9] = ["php", "php3", "php4", "php5", "phtml", "asp", "aspx", "jsp", "cfm"];
const PROGRAMS: [&str; 8] = ["cgi", "fcgi", "pl", "pm", "py", "rb", "sh", "tcl"];

/// Whether a file with this extension, in lower case, is meant to give its output. `start` may be the whole of it.
pub fn must_be_run(extension: &str, start: &[u8], is_whole: bool) -> bool {
    let has_code =
        || ["<?", "<%", "<cf", "<CF"].iter().any(|opening| memmem::find(start, opening.as_bytes()).is_some());
    TEMPLATES.contains(&extension) && (!is_whole || has_code())
        || ["cgi", "fcgi"].contains(&extension)
        || (PROGRAMS.contains(&extension) || extension.is_empty()) && start.starts_with(b"#!")
}

/// Whether a file's name or its start shows it to be source, be it a copy such as `db.php.bak`.
pub fn is_source(name: &str, start: &[u8]) -> bool {
    let name = name.to_lowercase();
    let mut extensions = name.trim_end_matches('~').split_once('.').unwrap_or_default().1.split('.');
    let is_known = |extension: &str| TEMPLATES.contains(&extension) || PROGRAMS.contains(&extension);
    let has_php = start.windows(5).any(|opening| opening.eq_ignore_ascii_case(b"<?php"));
    extensions.rfind(|extension| !["bak", "old", "orig", "save"].contains(extension)).is_some_and(is_known)
        || start.starts_with(b"#!")
        || has_php && !start.contains(&0)
}
