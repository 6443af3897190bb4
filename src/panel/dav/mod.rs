//! WebDAV, whose root is the home.
