//! One test's surroundings, inside its own namespaces: a folder, a veth pair, tracefs and a bpffs.

use crate::support::{Finished, SYSR, finish};
use nix::sys::signal::{SigHandler, SigSet, Signal, signal};
use serde_json::Value;
use std::io::{BufRead, BufReader, Read};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, ChildStdout, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

pub(crate) const SYSR_LOAD: &str = env!("CARGO_BIN_EXE_sysr-load");

/// Counts, and reports, each marker of the workload.
pub(crate) const MARKS: &str = r#"
var marks : u64 = 0
var marked : Ring u64 = Map.create 65536
@tracepoint("syscalls/sys_enter_getppid")
def OWN_mark (e : unit) : unit = marks := marks + 1; Ring.send marked marks
"#;

/// Goes on `near`. Every pinnable kind of packet hook.
pub(crate) const PACKETS: &str = "
var sent : u64 = 0
@xdp(on_fault = Pass) def OWN_xdp (p : packet) : Verdict = Pass
@tc(on_fault = Pass) def OWN_in (p : packet) : Verdict = Pass
@tc(on_fault = Pass, direction = Egress) def OWN_out (p : packet) : Verdict = sent := sent + 1; Pass
";

pub(crate) const SOCKET: &str =
    "@socket(on_fault = Drop) def OWN_sock (p : packet) : Verdict = Drop\n";

pub(crate) struct Bench {
    _folder: tempfile::TempDir,
    /// Stands for `OWN` in a source, to tell this test's programs from all others in the kernel.
    prefix: String,
}

pub(crate) fn this_binary() -> String {
    std::env::current_exe().unwrap().to_str().unwrap().into()
}

/// Runs a line of shell that must succeed, in which `$LOAD` is the loader and `$WORK` the workload.
#[track_caller]
pub(crate) fn shell(line: &str) -> String {
    finish(&mut shell_command(line)).exits(0).stdout
}

fn shell_command(line: &str) -> Command {
    let mut command = Command::new("sh");
    command.args(["-c", line]).env("LOAD", SYSR_LOAD);
    command.env("WORK", format!("{} --workload", this_binary()));
    command.env("IP", full_tool("ip")).env("TC", full_tool("tc"));
    command
}

/// BusyBox's shell would run its own cut-down tool for a bare name.
fn full_tool(name: &str) -> PathBuf {
    let path = std::env::var("PATH").unwrap_or_default() + ":/usr/sbin:/sbin";
    let is_full = |tool: &PathBuf| tool.canonicalize().is_ok_and(|file| !file.ends_with("busybox"));
    let mut tools = std::env::split_paths(&path).map(|folder| folder.join(name));
    tools.find(is_full).unwrap_or_else(|| name.into())
}

fn loader(arguments: &str) -> Command {
    shell_command(&format!("exec \"$LOAD\" {arguments}"))
}

/// Runs the loader to its end. The arguments are as for [`shell`].
pub(crate) fn load(arguments: &str) -> Finished {
    finish(&mut loader(arguments))
}

#[track_caller]
pub(crate) fn refused(arguments: &str, phrases: &[&str]) {
    let Finished { stderr, .. } = load(arguments).exits(1);
    for phrase in phrases {
        assert!(stderr.contains(phrase), "no `{phrase}` in:\n{stderr}");
    }
}

#[track_caller]
pub(crate) fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !holds() {
        assert!(Instant::now() < deadline, "it never came to be that {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

impl Bench {
    pub(crate) fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        std::env::set_current_dir(folder.path()).unwrap();
        // With no IPv6 and a known neighbour, the only packets are those that a test sends.
        shell(
            "set -e
             [ -d /sys/kernel/tracing/events ] || mount -t tracefs tracefs /sys/kernel/tracing
             mount -t bpf bpf /sys/fs/bpf
             off=/proc/sys/net/ipv6/conf/default/disable_ipv6; [ ! -e $off ] || echo 1 > $off
             $IP link add near type veth peer name far
             $IP address add 192.0.2.1/24 dev near
             $IP link set near up; $IP link set far up
             $IP neighbour add 192.0.2.2 lladdr 02:00:00:00:00:02 dev near",
        );
        Self { _folder: folder, prefix: format!("t{}", std::process::id()) }
    }

    /// Writes `a.o`.
    pub(crate) fn build(&self, source: &str) {
        self.build_with(source, &[]);
    }

    pub(crate) fn build_with(&self, source: &str, flags: &[&str]) {
        std::fs::write("a.sr", source.replace("OWN", &self.prefix)).unwrap();
        finish(Command::new(SYSR).args(["build", "a.sr", "-o", "a.o"]).args(flags)).exits(0);
    }

    /// Sends packets out of `near`.
    pub(crate) fn send(&self, count: usize) {
        let socket = std::net::UdpSocket::bind("192.0.2.1:0").unwrap();
        for _ in 0..count {
            socket.send_to(b"hello", "192.0.2.2:9").unwrap();
        }
    }

    /// How many of this test's programs the kernel holds.
    pub(crate) fn loaded(&self) -> usize {
        let prefix = format!("{}_", self.prefix);
        let programs = aya::programs::loaded_programs().flatten();
        programs.filter(|program| program.name().starts_with(prefix.as_bytes())).count()
    }

    /// Whatever is attached is loaded too.
    #[track_caller]
    pub(crate) fn assert_nothing_is_left(&self) {
        eventually("no program is left", || self.loaded() == 0);
    }
}

/// A child that is killed if the test fails.
pub(crate) struct Spawned(pub Child);

impl Spawned {
    /// It marks `count` times once it is told to go.
    pub(crate) fn marker(count: u32) -> Self {
        Self::shell(&format!("exec $WORK mark-after-input {count}"))
    }

    pub(crate) fn shell(line: &str) -> Self {
        Self(shell_command(line).stdin(Stdio::piped()).spawn().unwrap())
    }

    /// Returns once it has printed a line, which says that it waits to be told to go.
    pub(crate) fn waiting(line: &str) -> Self {
        let mut command = shell_command(line);
        let mut child = Self(command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap());
        child.0.stdout.as_mut().unwrap().read_exact(&mut [0]).expect(line);
        child
    }

    pub(crate) fn go(&mut self) {
        assert!(self.0.wait().unwrap().success());
    }
}

impl Drop for Spawned {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// A loader with `--json`, whose first line has been read.
pub(crate) struct Running {
    pub loader: Spawned,
    pub first: Value,
    pub stdout: BufReader<ChildStdout>,
}

impl Running {
    pub(crate) fn start(arguments: &str) -> Self {
        Self::start_with(arguments, SigHandler::SigDfl)
    }

    /// Starts it as `nohup` would.
    pub(crate) fn start_ignoring_hang_ups(arguments: &str) -> Self {
        Self::start_with(arguments, SigHandler::SigIgn)
    }

    /// A signal that whatever runs the tests ignores or blocks would stay so in the loader.
    #[allow(unsafe_code)]
    fn start_with(arguments: &str, on_hang_up: SigHandler) -> Self {
        let reset_signals = move || {
            let used = [Signal::SIGINT, Signal::SIGTERM, Signal::SIGUSR1];
            let actions = used.map(|name| (name, SigHandler::SigDfl));
            for (name, action) in actions.into_iter().chain([(Signal::SIGHUP, on_hang_up)]) {
                // SAFETY: no action is a function.
                unsafe { signal(name, action) }?;
            }
            Ok(SigSet::empty().thread_set_mask()?)
        };
        let mut command = loader(&format!("--json {arguments}"));
        // SAFETY: the closure only makes system calls.
        unsafe { command.process_group(0).pre_exec(reset_signals) };
        command.stdout(Stdio::piped()).stderr(std::fs::File::create("stderr").unwrap());
        let mut loader = Spawned(command.spawn().unwrap());
        let stdout = BufReader::new(loader.0.stdout.take().unwrap());
        let mut running = Self { loader, first: Value::Null, stdout };
        running.first = running.next_line();
        assert!(running.first["type"].is_string(), "{}", running.first);
        running
    }

    pub(crate) fn next_line(&mut self) -> Value {
        let mut line = String::new();
        self.stdout.read_line(&mut line).unwrap();
        serde_json::from_str(&line).unwrap_or_else(|_| panic!("`{line}` {}", shell("cat stderr")))
    }

    pub(crate) fn signal(&self, name: &str) {
        shell(&format!("kill -{name} {}", self.loader.0.id()));
    }

    pub(crate) fn finish(mut self) -> (ExitStatus, Report) {
        let mut rest = String::new();
        self.stdout.read_to_string(&mut rest).unwrap();
        (self.loader.0.wait().unwrap(), Report(rest))
    }
}

/// The loader's JSON lines.
pub(crate) struct Report(pub String);

impl Report {
    #[track_caller]
    pub(crate) fn of(arguments: &str) -> Self {
        Self(load(&format!("--json {arguments}")).exits(0).stdout)
    }

    pub(crate) fn lines(&self, kind: &str) -> impl Iterator<Item = Value> {
        let lines = self.0.lines().filter(move |line| line.contains(kind));
        let lines = lines.map(|line| serde_json::from_str::<Value>(line).unwrap());
        lines.filter(move |line| line["type"] == kind)
    }

    #[track_caller]
    pub(crate) fn only(&self, kind: &str) -> Value {
        let [line] = self.lines(kind).collect::<Vec<_>>().try_into().expect("one such line");
        line
    }

    pub(crate) fn events(&self) -> Vec<Value> {
        self.lines("event").map(|mut line| line["value"].take()).collect()
    }

    #[track_caller]
    pub(crate) fn var(&self, name: &str) -> Value {
        self.only("summary")["globals"][name].take()
    }

    /// Pairs of a key and a value.
    #[track_caller]
    pub(crate) fn entries(&self, name: &str) -> Value {
        let summary = self.only("summary");
        let entries = summary["maps"][name]["entries"].as_array().expect(name).iter();
        entries.map(|entry| serde_json::json!([entry["key"], entry["value"]])).collect()
    }

    pub(crate) fn lost(&self) -> u64 {
        let summary = self.only("summary");
        summary["lost"].as_array().unwrap().iter().map(|site| site["count"].as_u64().unwrap()).sum()
    }
}

pub(crate) fn children_of(parent: u32) -> Vec<u32> {
    let is_child = |pid: &u32| {
        let status = std::fs::read_to_string(format!("/proc/{pid}/status"));
        status.is_ok_and(|status| status.contains(&format!("\nPPid:\t{parent}\n")))
    };
    let entries = std::fs::read_dir("/proc").unwrap().flatten();
    entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).filter(is_child).collect()
}

/// Returns once a marker is past whatever started it.
pub(crate) fn await_input(pid: u32) {
    let program = || std::fs::read_link(format!("/proc/{pid}/exe")).ok();
    eventually("the workload runs", || program() == Some(this_binary().into()));
}
