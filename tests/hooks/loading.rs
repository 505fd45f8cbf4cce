//! Every program of the project loads, and other tools can read its maps.

use crate::attach::Built;
use crate::machine::{Mounted, Needs, is_guest, needing, trials};
use crate::support::{Finished, finish};
use libtest_mimic::Trial;
use serde_json::{Value, json};
use std::process::Command;
use sysr_loader::{Engine, Object, Verdict};

const FOLDERS: [&str; 6] = [
    "examples",
    "tests/cases",
    "tests/shapes",
    "benches/race",
    "benches/everyday",
    "benches/probes",
];
/// Their objects have the locks of `Map.update` and the claims of `Map.take`.
const WITH_GUARDS: [&str; 2] = ["tests/language/atomic_maps.sr", "tests/language/token_bucket.sr"];

/// Their objects have tables, and the types and the relocations of arrays.
const WITH_BUFFERS: [&str; 4] = [
    "tests/language/bytes.sr",
    "tests/language/tables.sr",
    "tests/language/vectors.sr",
    "tests/hooks/programs/arrays.sr",
];

/// Linux 6.1 takes many more steps over it than later kernels, unless it is blinded for 6.1.
const ACROSS_CALLS: [&str; 1] = ["tests/regressions/length_across_call.sr"];

pub(crate) fn trials() -> Vec<Trial> {
    let files = FOLDERS.iter().flat_map(|folder| std::fs::read_dir(folder).unwrap());
    let paths = files.map(|file| file.unwrap().path().display().to_string());
    let mut sources: Vec<_> =
        paths.filter(|path| path.ends_with(".sr") || path.ends_with(".rl")).collect();
    sources
        .extend(WITH_GUARDS.into_iter().chain(WITH_BUFFERS).chain(ACROSS_CALLS).map(String::from));
    sources.sort();
    let trial = |path: String| {
        let text = std::fs::read_to_string(&path).unwrap();
        let has_fentry = text.contains("@fentry") || text.contains("@fexit");
        let needs = if has_fentry { Needs::Fentry } else { Needs::Root };
        needing(needs, format!("loading::{path}"), move || loads(&path))
    };
    let dumps =
        trials! { Root: bpftool_names_the_fields_of_a_key, bpftool_shows_what_a_filter_counted; };
    // The setting is the whole kernel's.
    let hardened = needing(Needs::Root, "loading::hardened", far_jumps_survive_blinding);
    let hardened = hardened.with_ignored_flag(!is_guest());
    sources.into_iter().map(trial).chain(dumps).chain([hardened]).collect()
}

fn far_jumps_survive_blinding() {
    const SETTING: &str = "/proc/sys/net/core/bpf_jit_harden";
    assert!(is_guest(), "only a guest's settings may be changed");
    let built = Built::from("tests/hooks/programs/hardened_jit.sr");
    let object = Object::parse(&std::fs::read(built.object()).unwrap()).unwrap();
    let before = std::fs::read(SETTING).unwrap();
    std::fs::write(SETTING, "2").unwrap();
    let loaded = object.load(Engine::Kernel);
    std::fs::write(SETTING, before).unwrap();
    let loaded = loaded.unwrap();
    // Each of the 1,400 levels returns, or the fuel would run out and the packet be dropped.
    let packet = [vec![1; 14 + 1400], vec![0]].concat();
    let run = loaded.run_packet("f", &packet).unwrap();
    assert_eq!((run.verdict, run.fault), (Verdict::Pass, None));
}

/// An object that libbpf loaded, on a bpffs of its own.
struct Pinned(Mounted);

impl Pinned {
    #[track_caller]
    fn load(built: &Built) -> Self {
        let pinned = Self(Mounted::new("bpf", &std::env::temp_dir()));
        let done = pinned
            .bpftool(&format!("prog loadall {} programs pinmaps maps", built.object().display()));
        // Where the kernel refuses the types, libbpf only warns.
        assert!(done.status == Some(0) && !done.stderr.contains("BTF"), "{}", done.stderr);
        pinned
    }

    fn bpftool(&self, words: &str) -> Finished {
        finish(Command::new("bpftool").args(words.split(' ')).current_dir(self.0.path()))
    }

    fn dump(&self, map: &str) -> Value {
        serde_json::from_str(&self.bpftool(&format!("map dump pinned maps/{map}")).exits(0).stdout)
            .unwrap()
    }
}

/// With both loaders, and in no more verifier steps than the compiler said.
fn loads(path: &str) {
    let built = Built::from(path);
    Pinned::load(&built);
    let object = Object::parse(&std::fs::read(built.object()).unwrap()).unwrap();
    let loaded = object.load(Engine::Kernel).unwrap();
    for report in &built.reports {
        let name = report["name"].as_str().unwrap();
        let steps = loaded.verified_instructions(name).or_else(|| object.verify(name).unwrap());
        let (steps, bound) =
            (u64::from(steps.unwrap()), report["verifier_steps"].as_u64().unwrap());
        assert!(steps <= bound, "{steps} verifier steps, against {report}");
    }
}

fn bpftool_names_the_fields_of_a_key() {
    let pinned = Pinned::load(&Built::from("examples/syscall_count.sr"));
    let words = |bytes: &[u8]| bytes.iter().map(u8::to_string).collect::<Vec<_>>().join(" ");
    let key = words(&[&b"cat"[..], &[0; 13], &257u64.to_le_bytes()].concat());
    let value = words(&3u64.to_le_bytes());
    pinned.bpftool(&format!("map update pinned maps/calls key {key} value {value}")).exits(0);
    assert_eq!(
        pinned.dump("calls"),
        json!([{"key": {"command": "cat", "number": 257}, "value": 3}])
    );
}

fn bpftool_shows_what_a_filter_counted() {
    let pinned = Pinned::load(&Built::from("examples/firewall.sr"));
    let ipv4 = [0x45, 0, 0, 28, 0, 0, 0, 0, 64, 17, 0, 0, 192, 0, 2, 1, 192, 0, 2, 2];
    let frame = [&[2; 12][..], &[8, 0], &ipv4, &[4, 0, 0, 69, 0, 8, 0, 0]].concat();
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, frame).unwrap();
    let run =
        format!("prog run pinned programs/firewall data_in {} repeat 2", file.path().display());
    pinned.bpftool(&run).exits(0);
    let key = json!({"source": 0xc000_0201u32, "protocol": 17, "port": 69});
    assert_eq!(pinned.dump("dropped"), json!([{"key": key, "value": 2}]));
}
