//! Part of sysr: the reference interpreters.
