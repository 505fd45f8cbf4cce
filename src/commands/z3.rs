//! The `z3` program, as a solver.

use std::io::{self, BufRead, BufReader, Write};
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};
use std::thread;
use sysr_analysis::SmtProcess;
use sysr_cli::Failure;

/// It is asked to print this after each reply.
const END: &str = "end of reply";

pub(super) struct Z3 {
    child: Child,
    input: ChildStdin,
    output: BufReader<ChildStdout>,
}

impl Z3 {
    pub(super) fn start() -> Result<Self, Failure> {
        let mut command = Command::new("z3");
        command.args(["-smt2", "-in"]).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut child = command.spawn().map_err(|cause| {
            Failure::new(format!("cannot start `z3`: {cause}"))
                .hint("install it, or leave out `--solver z3` to use the built-in solver")
        })?;
        let (input, output) = child.stdin.take().zip(child.stdout.take()).expect("both are piped");
        Ok(Self { child, input, output: BufReader::new(output) })
    }
}

impl SmtProcess for Z3 {
    fn ask(&mut self, commands: &str) -> io::Result<String> {
        let Self { input, output, .. } = self;
        thread::scope(|scope| {
            // It may fill its pipe before it has read all. If it ends, the reading side says so.
            scope.spawn(|| input.write_all(format!("{commands}\n(echo \"{END}\")\n").as_bytes()));
            let mut reply = String::new();
            for line in output.lines() {
                match line? {
                    line if line.trim_matches('"') == END => return Ok(reply),
                    line => reply.extend([&line, "\n"]),
                }
            }
            Err(io::Error::other("`z3` ended without an answer"))
        })
    }
}

impl Drop for Z3 {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}
