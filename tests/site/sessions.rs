//! Sessions, tokens and throttles.
