//! MPSL and MPL.
