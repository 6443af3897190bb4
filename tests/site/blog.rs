//! The public blog.
