//! The HTTP front ends.
