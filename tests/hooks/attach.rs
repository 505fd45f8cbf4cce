//! Building a program, attaching it, and reading what the loader printed.

use crate::support::{SYSR, finish};
use crate::workload;
use serde_json::Value;
use std::io::{BufRead, BufReader, Read};
use std::path::PathBuf;
use std::process::{Child, ChildStdout, Command, Stdio};

const SYSR_LOAD: &str = env!("CARGO_BIN_EXE_sysr-load");

pub(crate) struct Built {
    folder: tempfile::TempDir,
    /// What the compiler says of each program.
    pub reports: Vec<Value>,
}

impl From<&str> for Built {
    fn from(source: &str) -> Self {
        let mut built = Self { folder: tempfile::tempdir().unwrap(), reports: Vec::new() };
        let mut build = Command::new(SYSR);
        build.args(["build", "--json", source, "-o"]).arg(built.object());
        if source.ends_with(".rl") {
            build.args(["--fuel", "8"]);
        }
        let report: Value = serde_json::from_str(&finish(&mut build).exits(0).stdout).unwrap();
        built.reports = report["programs"].as_array().unwrap().clone();
        built
    }
}

impl Built {
    pub(crate) fn object(&self) -> PathBuf {
        self.folder.path().join("program.o")
    }

    /// `options` are split at spaces.
    pub(crate) fn command(&self, options: &str) -> Command {
        let mut command = Command::new(SYSR_LOAD);
        command.args(["attach", "--json"]).arg(self.object()).args(options.split_whitespace());
        command
    }

    /// Traces one run of a workload. `SELF` in the options is the workload's binary.
    pub(crate) fn trace(&self, options: &str, workload: &[&str]) -> Report {
        Report::of(&mut self.tracing_command(options, workload), 0)
    }

    pub(crate) fn tracing_command(&self, options: &str, words: &[&str]) -> Command {
        let workload = workload::command(words);
        let mut command = self.command("");
        for option in options.split_whitespace() {
            command.arg(if option == "SELF" { workload.get_program() } else { option.as_ref() });
        }
        command.arg("--").arg(workload.get_program()).args(workload.get_args());
        command
    }

    /// Returns once the programs are attached.
    pub(crate) fn attach(&self, options: &str) -> Attached {
        let mut loader = self.command(options).stdout(Stdio::piped()).spawn().unwrap();
        let stdout = BufReader::new(loader.stdout.take().unwrap());
        let mut attached = Attached { loader, stdout, warnings: Vec::new() };
        let mut first = String::new();
        attached.stdout.read_line(&mut first).unwrap();
        assert!(first.contains(r#""type":"ready""#), "{first}");
        attached.warnings =
            items(&serde_json::from_str::<Value>(&first).unwrap()["warnings"]).to_vec();
        attached
    }
}

pub(crate) struct Attached {
    loader: Child,
    stdout: BufReader<ChildStdout>,
    pub warnings: Vec<Value>,
}

impl Attached {
    /// There are just so many warnings, and each has its words.
    #[track_caller]
    pub(crate) fn assert_warns(&self, expected: &[&[&str]]) {
        assert_eq!(self.warnings.len(), expected.len(), "{:?}", self.warnings);
        for (warning, words) in self.warnings.iter().map(Value::to_string).zip(expected) {
            assert!(words.iter().all(|word| warning.contains(word)), "{words:?} in {warning}");
        }
    }

    pub(crate) fn stop(mut self, status: i32) -> Report {
        finish(Command::new("sh").arg("-c").arg(format!("kill {}", self.loader.id()))).exits(0);
        let mut stdout = String::new();
        self.stdout.read_to_string(&mut stdout).unwrap();
        assert_eq!(self.loader.wait().unwrap().code(), Some(status), "{stdout}");
        Report::parse(&stdout, "")
    }
}

impl Drop for Attached {
    fn drop(&mut self) {
        let _ = self.loader.kill();
        let _ = self.loader.wait();
    }
}

pub(crate) struct Report {
    lines: Vec<Value>,
    /// What the workload says of itself.
    pub facts: Value,
}

impl Report {
    pub(crate) fn of(command: &mut Command, status: i32) -> Self {
        let done = finish(command).exits(status);
        let report = Self::parse(&done.stdout, &done.stderr);
        assert_eq!(report.line("exit")["status"], 0, "the workload failed:\n{}", done.stderr);
        report
    }

    fn parse(stdout: &str, stderr: &str) -> Self {
        let json = |line| serde_json::from_str(line).unwrap_or_else(|_| panic!("not JSON: {line}"));
        let facts = stderr.lines().find_map(|line| line.strip_prefix(workload::FACTS));
        let report = Self {
            lines: stdout.lines().map(json).collect(),
            facts: facts.map(json).unwrap_or_default(),
        };
        assert_eq!(report.line("summary")["lost"], Value::Array(Vec::new()));
        report
    }

    fn line(&self, kind: &str) -> &Value {
        let line = self.lines.iter().find(|line| line["type"] == kind);
        line.unwrap_or_else(|| panic!("no {kind} in {:?}", self.lines))
    }

    /// An array of what came through one ring, in order.
    pub(crate) fn events(&self, ring: &str) -> Value {
        let events =
            self.lines.iter().filter(|line| line["type"] == "event" && line["map"] == ring);
        events.map(|event| event["value"].clone()).collect()
    }

    pub(crate) fn global(&self, name: &str) -> &Value {
        &self.line("summary")["globals"][name]
    }

    /// The buckets of one key of a histogram.
    pub(crate) fn buckets(&self, map: &str, key: &str) -> &[Value] {
        let entries = items(&self.line("summary")["maps"][map]["entries"]);
        items(&entries.iter().find(|entry| entry["key"] == key).expect("no such key")["buckets"])
    }

    /// An array of `[key, value]`, in the order of the keys.
    pub(crate) fn entries(&self, map: &str) -> Value {
        let entries = items(&self.line("summary")["maps"][map]["entries"]).iter();
        entries.map(|entry| serde_json::json!([entry["key"], entry["value"]])).collect()
    }

    /// An array of `[line, kind, count]`, in the order of the lines.
    pub(crate) fn faults(&self) -> Value {
        let mut faults = items(&self.line("summary")["faults"]).to_vec();
        faults.sort_by_key(|fault| fault["line"].as_u64());
        faults.iter().map(|at| serde_json::json!([at["line"], at["kind"], at["count"]])).collect()
    }
}

#[track_caller]
pub(crate) fn items(array: &Value) -> &[Value] {
    array.as_array().unwrap_or_else(|| panic!("not an array: {array}"))
}
