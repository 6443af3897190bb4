//! The panel's pages about an account's use and scripts.
