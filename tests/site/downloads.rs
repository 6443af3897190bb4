//! Bytes, downloads and CSV.
