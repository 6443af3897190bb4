//! Server-side includes.
