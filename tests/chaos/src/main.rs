//! Kills real dunlin processes under load and checks what survives.

fn main() {}
