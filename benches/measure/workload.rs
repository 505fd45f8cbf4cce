//! The process that the probes trace. It takes a request on each line, and answers with an empty one.

use crate::Fallible;
use serde::{Deserialize, Serialize};
use std::ffi::{CStr, CString};
use std::fs::File;
use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::Duration;

/// Makes the benchmark's binary a workload.
pub(crate) const FLAG: &str = "--workload";
/// Its command name between requests.
pub(crate) const IDLE: &CStr = c"idle";

/// What is done again and again.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Act {
    /// Calls `getppid` under this command name.
    CallAs(String),
    /// Calls `getppid` from so many threads, one after the other.
    CallFromThreads(u64),
    Open(String),
    /// Sends so many bytes over TCP on loopback, and receives them.
    Send(usize),
}

pub(crate) struct Workload {
    process: Child,
    answers: BufReader<ChildStdout>,
}

impl Workload {
    pub(crate) fn start() -> Fallible<Self> {
        let mut command = Command::new(std::env::current_exe()?);
        let mut process = command.arg(FLAG).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let answers = BufReader::new(process.stdout.take().ok_or("its output is piped")?);
        let mut workload = Self { process, answers };
        // Its start must not be traced.
        workload.repeat(&Act::CallFromThreads(1), 1)?;
        Ok(workload)
    }

    pub(crate) fn pid(&self) -> u32 {
        self.process.id()
    }

    pub(crate) fn repeat(&mut self, act: &Act, count: u64) -> Fallible<()> {
        let requests = self.process.stdin.as_mut().ok_or("its input is piped")?;
        requests.write_all((serde_json::to_string(&(act, count))? + "\n").as_bytes())?;
        match self.answers.read_line(&mut String::new())? {
            0 => Err("the workload failed".into()),
            _ => Ok(()),
        }
    }
}

impl Drop for Workload {
    fn drop(&mut self) {
        // Waiting closes its input, which ends it.
        let _ = self.process.wait();
    }
}

pub(crate) fn serve() -> Fallible<()> {
    sysr_loader::stay_on_one_cpu()?;
    rustix::thread::set_name(IDLE)?;
    for line in std::io::stdin().lines() {
        let (act, count): (Act, u64) = serde_json::from_str(&line?)?;
        match act {
            Act::CallAs(name) => {
                rustix::thread::set_name(&CString::new(name)?)?;
                call(count);
                rustix::thread::set_name(IDLE)?;
            }
            Act::CallFromThreads(threads) => {
                for _ in 0..threads {
                    std::thread::scope(|scope| _ = scope.spawn(|| call(count / threads)));
                }
            }
            Act::Open(path) => (0..count).try_for_each(|_| File::open(&path).map(drop))?,
            Act::Send(bytes) => send(bytes, count)?,
        }
        println!();
    }
    Ok(())
}

pub(crate) fn call(count: u64) {
    (0..count).for_each(|_| _ = std::os::unix::process::parent_id());
}

fn send(bytes: usize, count: u64) -> Fallible<()> {
    const STALLED: Duration = Duration::from_secs(5);
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
    let mut sender = TcpStream::connect_timeout(&listener.local_addr()?, STALLED)?;
    let (mut receiver, _) = listener.accept()?;
    sender.set_nodelay(true)?;
    sender.set_write_timeout(Some(STALLED))?;
    receiver.set_read_timeout(Some(STALLED))?;
    let mut message = vec![0; bytes];
    for _ in 0..count {
        sender.write_all(&message)?;
        receiver.read_exact(&mut message)?;
    }
    Ok(())
}

/// Whether a connection to a port of loopback is made.
pub(crate) fn connects(port: u16) -> Fallible<bool> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port))?;
    match TcpStream::connect_timeout(&listener.local_addr()?, Duration::from_millis(50)) {
        Err(error) if error.kind() == ErrorKind::TimedOut => Ok(false),
        outcome => Ok(outcome.map(|_| true)?),
    }
}
