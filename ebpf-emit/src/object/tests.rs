use sysr_frontend::core::{FaultKind, GlobalKind, HookKind, NumberType};
use sysr_frontend::{Sources, Span};
use sysr_lower::layout::{Field, Layout, LayoutShape};

use super::*;

const EXIT: [u8; 8] = [0x95, 0, 0, 0, 0, 0, 0, 0];
const LOAD_WIDE: [u8; 16] = [0x18, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0];

fn source(text: &str) -> (Sources, Span) {
    let mut sources = Sources::default();
    let file = sources.add("test.sr".into(), text.into());
    (sources, Span { file, start: 0, end: 1 })
}

fn function(name: &str, role: Role, span: Span) -> Function {
    let code = [&LOAD_WIDE[..], &EXIT].concat();
    Function { name: name.into(), role, code, references: Vec::new(), lines: vec![(0, span)] }
}

fn subprogram(name: &str, span: Span) -> Function {
    function(name, Role::Subprogram { parameters: Vec::new() }, span)
}

fn hook(name: &str, span: Span) -> Function {
    function(
        name,
        Role::Hook {
            kind: HookKind::Xdp,
            target: None,
            on_fault: Some(sysr_kernel::Verdict::Drop),
            pass: None,
            uses: Default::default(),
        },
        span,
    )
}

fn global(name: &str) -> Global {
    let layout = Layout { size: 8, align: 8, shape: LayoutShape::Number(NumberType::Nat) };
    Global { name: name.into(), kind: GlobalKind::Var, layout, initial: vec![0; 8] }
}

#[test]
fn valid_names_of_globals_and_entries_are_kept() {
    let (_, span) = source("x");
    let subprograms = ["filter", "seen", "go'", "go'", "memcpy"].map(|name| subprogram(name, span));
    let image = Image {
        functions: subprograms
            .into_iter()
            .chain([hook("filter", span), hook("a_b", span)])
            .collect(),
        globals: ["a.b", "seen", "sysr_faults", "long"].map(global).into(),
        ..Image::default()
    };
    let names = Names::choose(&image);
    assert_eq!(names.globals, ["a_b_2", "seen", "sysr_faults", "long_"]);
    assert_eq!(
        names.functions,
        ["filter_2", "seen_2", "go_", "go__2", "memcpy_2", "filter", "a_b"]
    );
    assert_eq!(names.fault_counters, "sysr_faults_2");
}

#[test]
fn long_names_stay_distinct_and_fit_old_kernels() {
    let [a, b] = ["a", "b"].map(|end| global(&("x".repeat(300) + end)));
    let names = Names::choose(&Image { globals: vec![a, b], ..Image::default() }).globals;
    assert!(names[0] != names[1] && names.iter().all(|name| name.len() < 128), "{names:?}");
}

#[test]
fn metadata_is_as_documented() {
    let (sources, span) = source("error");
    let mut pair = global("pair");
    let fields = [0, 8].map(|offset| Field { offset, layout: pair.layout.clone() });
    pair.layout = Layout { size: 16, align: 8, shape: LayoutShape::Tuple(fields.into()) };
    let main = Role::Main { parameters: vec![Scalar::Bool], result: Scalar::Unit };
    let image = Image {
        functions: vec![function("main", main, span), subprogram("go", span), hook("do", span)],
        globals: vec![pair],
        fault_sites: vec![FaultSite { cause: Cause::Fault(FaultKind::Error), span }],
        architecture: crate::Architecture::Arm64,
        ..Image::default()
    };
    let written = metadata::encode(&image, &Names::choose(&image), &sources).unwrap();
    let expected = serde_json::json!({
        "format": 3,
        "architecture": "arm64",
        "maps": [],
        "guards": [],
        "kernel_fields": [],
        "traced_process": null,
        "producer": concat!("sysr ", env!("CARGO_PKG_VERSION")),
        "programs": [
            {"name": "main", "symbol": "main",
             "entry": {"kind": "main", "parameters": ["bool"], "result": "unit"}},
            {"name": "do", "symbol": "do_", "entry": {"kind": "xdp", "on_fault": "Drop"}},
        ],
        "types": [
            {"kind": "scalar", "name": "nat"},
            {"kind": "tuple", "size": 16,
             "fields": [{"offset": 0, "type": 0}, {"offset": 8, "type": 0}]},
        ],
        "globals": [{"name": "pair", "kind": "var", "symbol": "pair", "type": 1}],
        "faults": {"symbol": "sysr_faults", "sites": [
            {"kind": "error", "file": "test.sr", "line": 1, "column": 1, "text": "error"},
        ]},
    });
    assert_eq!(serde_json::from_slice::<serde_json::Value>(&written).unwrap(), expected);
}

#[test]
fn a_huge_line_is_quoted_in_part() {
    let (sources, span) = source(&"é".repeat(100_000));
    let image = Image { functions: vec![hook("filter", span)], ..Image::default() };
    assert!(write(&image, &sources).unwrap().len() < 4_000);
}

#[test]
fn a_reference_must_suit_its_instruction_and_have_a_target() {
    let (sources, span) = source("x");
    let with = |slot, target| {
        let references = vec![Reference { slot, target }];
        let functions =
            vec![Function { references, ..hook("filter", span) }, subprogram("go", span)];
        write(&Image { functions, globals: vec![global("seen")], ..Image::default() }, &sources)
    };
    assert!(with(0, Target::Global(0)).is_ok());
    let missing = [Target::Global(1), Target::FaultCounter(0), Target::ScratchMap];
    let unsuited = [(0, Target::Function(1)), (2, Target::Global(0)), (3, Target::Global(0))];
    for (slot, target) in missing.map(|target| (0, target)).into_iter().chain(unsuited) {
        let expected = format!("instruction {slot} of `filter` cannot refer to {target:?}");
        assert_eq!(with(slot, target), Err(expected));
    }
}

#[test]
fn lines_must_ascend_from_zero_over_whole_instructions() {
    let (sources, span) = source("x");
    for slots in [&[][..], &[2], &[0, 0], &[0, 1], &[0, 3]] {
        let lines = slots.iter().map(|&slot| (slot, span)).collect();
        let functions = vec![Function { lines, ..hook("filter", span) }];
        let written = write(&Image { functions, ..Image::default() }, &sources);
        assert_eq!(written.unwrap_err(), "the source lines of `filter` do not match its code");
    }
}
