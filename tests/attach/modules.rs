//! Kernel structures that only a module defines. The modules are made up: their BTF is written
//! here, and mounted over the kernel's folder of it.

use crate::bench::*;
use aya_obj::btf::{Btf, BtfKind};

crate::tests![a_modules_structure_is_read, modules_that_disagree_are_refused];

/// It lays the module's structure over the registers of a system call.
const SOURCE: &str = r#"
@kernel("made_up_call") type Call = { inner : Inner }
@kernel("made_up_inner") type Inner = { number : u64 }
var numbers : Hash u64 u64 = Map.create 512
@raw_tracepoint("sys_enter") def f (c : Probe) : unit =
  let call : Option Call = Kernel.read (Ptr.at (Probe.arg0 c)) in
  match call with
  | Some call -> Map.add numbers call.inner.number 1
  | None -> ()
  end
"#;

/// Where `struct pt_regs` holds a system call's number: `orig_ax`, or `x8`.
const NUMBER_AT: u32 = if cfg!(target_arch = "aarch64") { 64 } else { 120 };

/// What a module's BTF must know of the kernel's.
struct Base {
    types: u32,
    strings: u32,
    unsigned_long: u32,
}

impl Base {
    fn mount() -> Self {
        shell(
            "mkdir btf; cat /sys/kernel/btf/vmlinux > btf/vmlinux; mount --bind btf /sys/kernel/btf",
        );
        let listing =
            shell("PATH=$PATH:/usr/sbin:/sbin; bpftool btf dump file btf/vmlinux | grep -c '^\\['");
        let header = std::fs::read("btf/vmlinux").unwrap();
        let kernel = Btf::from_sys_fs().unwrap();
        let mut spellings = ["long unsigned int", "unsigned long"].into_iter();
        Self {
            types: listing.trim().parse().unwrap(),
            strings: u32::from_le_bytes(header[20..24].try_into().unwrap()),
            unsigned_long: spellings
                .find_map(|it| kernel.id_by_type_name_kind(it, BtfKind::Int).ok())
                .unwrap(),
        }
    }

    /// The outer structure refers to a type of the module, and the inner to one of the kernel.
    fn add_module(&self, name: &str, number_at: u32) {
        const STRUCTURE_OF_ONE_MEMBER: u32 = 4 << 24 | 1;
        let strings = "made_up_inner\0number\0made_up_call\0inner\0";
        let at = |name: &str| self.strings + strings.rfind(name).unwrap() as u32;
        let types = [
            [
                at("made_up_inner"),
                STRUCTURE_OF_ONE_MEMBER,
                16,
                at("number"),
                self.unsigned_long,
                64,
            ],
            [
                at("made_up_call"),
                STRUCTURE_OF_ONE_MEMBER,
                256,
                at("inner"),
                self.types + 1,
                8 * number_at - 64,
            ],
        ];
        let size = size_of_val(&types) as u32;
        let header = [0x0001_eb9f, 24, 0, size, size, strings.len() as u32];
        let words = header.iter().chain(types.as_flattened());
        let bytes: Vec<_> =
            words.flat_map(|word| word.to_le_bytes()).chain(strings.bytes()).collect();
        std::fs::write(format!("btf/{name}"), bytes).unwrap();
    }
}

fn a_modules_structure_is_read(bench: &Bench) {
    bench.build(SOURCE);
    let base = Base::mount();
    refused("attach a.o -- true", &["no structure `made_up_call`", "load that module"]);
    base.add_module("one", NUMBER_AT);
    base.add_module("alike", NUMBER_AT);
    shell("echo nonsense > btf/damaged");
    let numbers = Report::of("attach a.o -- $WORK mark 37").entries("numbers");
    let marks = serde_json::json!([libc::SYS_getppid, 37]);
    assert!(numbers.as_array().unwrap().contains(&marks), "{numbers}");
}

fn modules_that_disagree_are_refused(bench: &Bench) {
    bench.build(SOURCE);
    let base = Base::mount();
    base.add_module("one", NUMBER_AT);
    base.add_module("two", NUMBER_AT + 8);
    refused("attach a.o -- true", &["modules `one` and `two`", "`made_up_call` that differ"]);
}
