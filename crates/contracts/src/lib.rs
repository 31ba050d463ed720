//! Contract files, their diagnostics, claim mapping and conditions.
