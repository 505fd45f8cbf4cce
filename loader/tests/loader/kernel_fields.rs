//! Stored objects, which are never rewritten. That of format 2 has a hook and a map of most kinds.

use aya_obj::btf::Btf;
use sysr_loader::{Architecture, Engine, Object, Verdict};

use crate::{Test, named};

const STORED: &[u8] = include_bytes!("../objects/format-2.elf");
const WITH_ARRAYS: &[u8] = include_bytes!("../objects/format-3.elf");

pub(crate) const TESTS: &[Test] =
    named![format_2_still_opens_and_runs, format_3_still_opens_and_runs];
pub(crate) const KERNEL_TESTS: &[Test] = named![kernel_fields_are_found_where_aya_finds_them];

fn format_2_still_opens_and_runs() {
    let object = Object::parse(STORED).unwrap();
    assert_eq!((object.format(), object.architecture()), (2, Some(Architecture::X86_64)));
    let loaded = object.load(Engine::Vm).unwrap();
    assert_eq!(loaded.run_packet("early", &[0; 14]).unwrap().verdict, Verdict::Pass);
    let entries = loaded.entries(object.map("named").unwrap()).unwrap();
    assert_eq!(entries[0].key.to_string(), r#"Key { port = 80, name = "web" }"#);
}

fn format_3_still_opens_and_runs() {
    let object = Object::parse(WITH_ARRAYS).unwrap();
    assert_eq!(object.format(), 3);
    let loaded = object.load(Engine::Vm).unwrap();
    let packet = [&[0; 14][..], b"a\0\x03"].concat();
    assert_eq!(loaded.run_packet("note", &packet).unwrap().verdict, Verdict::Pass);
    let entry = &loaded.entries(object.map("counts").unwrap()).unwrap()[0];
    assert_eq!([entry.key.to_string(), entry.value.to_string()], [r#""a\x00""#, "30"]);
    assert_eq!(loaded.globals().unwrap()[0].1, "[9409, 0, 9]");
    let event = loaded.drain_events().unwrap()[0].value.to_string();
    assert_eq!(event, r#"Note { count = 30, bytes = "a\x00\x03" }"#);
}

/// Among them are a signed number, a bit field, a string, a pointer, a member of a nameless union,
/// and the items of arrays.
fn kernel_fields_are_found_where_aya_finds_them() {
    let immediates = |object: aya_obj::Object| {
        let code = object.functions.into_values().flat_map(|function| function.instructions);
        code.map(|instruction| instruction.imm).collect::<Vec<_>>()
    };
    let parse = |file: &[u8]| aya_obj::Object::parse(file).unwrap();
    let kernel = Btf::from_sys_fs().unwrap();
    for stored in [STORED, WITH_ARRAYS] {
        let mut theirs = parse(stored);
        theirs.relocate_btf(&kernel).unwrap();
        let ours = immediates(parse(&Object::parse(stored).unwrap().for_this_kernel().unwrap()));
        assert_eq!(ours, immediates(theirs));
        assert_ne!(ours, immediates(parse(stored)));
    }
}
