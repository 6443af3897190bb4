//! Photos, and the public gallery.
