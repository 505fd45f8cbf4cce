//! A stored object in format 2, with a hook and a map of most kinds. It is never rewritten.

use aya_obj::btf::Btf;
use sysr_loader::{Architecture, Engine, Object, Verdict};

use crate::{Test, named};

const STORED: &[u8] = include_bytes!("../objects/format-2.elf");

pub(crate) const TESTS: &[Test] = named![format_2_still_opens_and_runs];
pub(crate) const KERNEL_TESTS: &[Test] = named![kernel_fields_are_found_where_aya_finds_them];

fn format_2_still_opens_and_runs() {
    let object = Object::parse(STORED).unwrap();
    assert_eq!((object.format(), object.architecture()), (2, Some(Architecture::X86_64)));
    let loaded = object.load(Engine::Vm).unwrap();
    assert_eq!(loaded.run_packet("early", &[0; 14]).unwrap().verdict, Verdict::Pass);
    let entries = loaded.entries(object.map("named").unwrap()).unwrap();
    assert_eq!(entries[0].key.to_string(), r#"Key { port = 80, name = "web" }"#);
}

/// Among them are a signed number, a bit field, a string, a pointer and a member of a nameless union.
fn kernel_fields_are_found_where_aya_finds_them() {
    let immediates = |object: aya_obj::Object| {
        let code = object.functions.into_values().flat_map(|function| function.instructions);
        code.map(|instruction| instruction.imm).collect::<Vec<_>>()
    };
    let parse = |file: &[u8]| aya_obj::Object::parse(file).unwrap();
    let mut theirs = parse(STORED);
    theirs.relocate_btf(&Btf::from_sys_fs().unwrap()).unwrap();
    let ours = immediates(parse(&Object::parse(STORED).unwrap().for_this_kernel().unwrap()));
    assert_eq!(ours, immediates(theirs));
    assert_ne!(ours, immediates(parse(STORED)));
}
