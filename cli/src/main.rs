//! The `phasetree` command.

fn main() {}
