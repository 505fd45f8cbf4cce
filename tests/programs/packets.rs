//! The packets of the benchmarks, with answers that come from other implementations.

use crate::support::{SYSR, finish};
use std::collections::HashMap;
use std::fs;
use std::path::Path;
use std::process::Command;
use sysr_loader::{Engine, Object, Verdict};

/// An entry of `packets.json`.
#[derive(serde::Deserialize)]
pub(crate) struct Packet {
    pub hex: String,
    pub verdict: usize,
    pub result: u64,
}

fn name(program: &Path) -> &str {
    program.file_stem().unwrap().to_str().unwrap()
}

pub(crate) fn packets_of(program: &Path) -> Vec<Packet> {
    let table = fs::read_to_string(program.with_file_name("packets.json")).unwrap();
    let mut table: HashMap<String, Vec<Packet>> = serde_json::from_str(&table).unwrap();
    table.remove(name(program)).unwrap()
}

/// The maps last from one packet to the next, which expect lines cannot say.
pub(crate) fn answers_in_turn(program: &Path, engine: Engine) {
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut build = Command::new(SYSR);
    finish(build.args(["build", "--check-passes", "-o"]).arg(file.path()).arg(program)).exits(0);
    let object = Object::parse(&fs::read(file.path()).unwrap()).unwrap();
    let loaded = object.load(engine).unwrap();
    for (index, Packet { hex, verdict, result }) in packets_of(program).into_iter().enumerate() {
        let byte = |at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap();
        let bytes: Vec<_> = (0..hex.len()).step_by(2).map(byte).collect();
        loaded.set(&object.setting("result=0").unwrap()).unwrap();
        let run = loaded.run_packet(name(program), &bytes).unwrap();
        let mut globals = loaded.globals().unwrap().into_iter();
        let (_, found) = globals.find(|(global, _)| global.name == "result").unwrap();
        let verdict = [Verdict::Aborted, Verdict::Drop, Verdict::Pass, Verdict::Tx][verdict];
        assert_eq!((run.verdict, found), (verdict, result.to_string()), "packet {index}");
    }
}
