//! The recipes in the manual.
