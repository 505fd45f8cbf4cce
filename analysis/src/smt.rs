//! The way to a solver in another process.

use std::io;

/// A running solver that speaks SMT-LIB.
pub trait SmtProcess {
    /// Sends commands, and returns all that they print.
    fn ask(&mut self, commands: &str) -> io::Result<String>;
}
