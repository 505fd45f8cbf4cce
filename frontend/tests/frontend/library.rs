//! How the library is found and given fuel. `tests/library` runs its functions.

use crate::{accept, accept_files, def, sketch};
use sysr_frontend::core::Program;
use sysr_frontend::print;

fn modules(program: &Program) -> Vec<&str> {
    let mut names: Vec<_> =
        program.defs.values().filter_map(|def| Some(def.name.split_once('.')?.0)).collect();
    names.dedup();
    names
}

#[test]
fn every_module_checks_and_prints_and_all_its_recursion_has_fuel() {
    for entry in std::fs::read_dir("library").unwrap() {
        let path = entry.unwrap().path();
        let text = std::fs::read_to_string(&path).unwrap();
        let mut module = path.file_stem().unwrap().to_str().unwrap().to_owned();
        module[..1].make_ascii_uppercase();
        let first = text.split("\ndef ").nth(1).unwrap().split(' ').next().unwrap();
        let program = accept(&format!("def f : unit = {module}.{first}; ()"));
        accept(&print::source(&program));

        // Fuel is forwarded through the definitions that have no `@fuel`.
        for def in program.defs.values() {
            let Some(name) = def.name.strip_prefix(&format!("{module}.")) else { continue };
            let has_fuel = text.lines().zip(text.lines().skip(1)).any(|(above, line)| {
                above.starts_with("@fuel") && line.starts_with(&format!("def {name} "))
            });
            assert_eq!(def.group.is_some(), has_fuel, "{}", def.name);
        }
    }
}

#[test]
fn only_what_is_named_is_loaded() {
    let built_in =
        accept("def f (c : Probe) (l : List u8) : nat = Probe.arg0 c; Str.len \"List.map\"");
    assert!(modules(&built_in).is_empty());
    assert_eq!(
        modules(&accept("def f : nat = Ethernet.size + Ethernet.size")),
        ["Vlan", "Ethernet"]
    );
}

#[test]
fn an_import_wins_in_its_own_file_and_keeps_its_name() {
    let program = accept_files(&[
        ("root.sr", "import \"other.sr\" import \"list.sr\" def f : bool = List.length"),
        ("other.sr", "def g : nat = List.length [1]"),
        ("list.sr", "def length : bool = true"),
    ]);
    assert_eq!(program.show_type(def(&program, "List.length").ty), "bool");
    assert_eq!(sketch::body(&program, "Other.g"), "(apply List_2.length (:: 1nat []))");
}

#[test]
fn fuel_at_a_use_reaches_through_wrappers() {
    let program = accept("def f (p : packet) : bool = @fuel(7) Bytes.any (fun b -> b == 0) p 0 9");
    assert!(sketch::body(&program, "f").contains("Bytes.any_fuel7"));
    assert!(sketch::body(&program, "Bytes.any_fuel7").contains("Bytes.find_fuel7"));
    assert!(sketch::body(&program, "Bytes.find_fuel7").contains("position@Outer(Some(Fuel(7)))"));
    assert!(sketch::body(&program, "Bytes.find").contains("position@Outer(None)"));
}

#[test]
fn the_reference_page_is_what_the_declarations_say() {
    let (path, page) = (
        concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/builtins.md"),
        sysr_frontend::builtin_reference(),
    );
    if std::env::var_os("SYSR_UPDATE").is_some() {
        std::fs::write(path, &page).unwrap();
    }
    assert!(std::fs::read_to_string(path).unwrap() == page, "run this again with SYSR_UPDATE=1");
}
