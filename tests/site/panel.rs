//! The panel, through HTTP.
