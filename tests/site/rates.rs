//! Importing exchange rates.
