//! Runs a pass on each file of a folder, and compares what it does with the snapshot beside that
//! file. `docs/testing.md` says how to add and update them.

use similar::TextDiff;
use std::fs;
use std::path::Path;
use sysr_frontend::core::Program;
use sysr_frontend::{FuelOptions, FuelPlan};

/// Some passes act only on thousands of instructions. A longer listing shows only its two ends.
const MOST_LINES: usize = 150;
const LINES_AT_EACH_END: usize = 20;

/// Checks `run` on the text of each input in `snapshots/PASS`, in the crate that is being tested.
pub fn check(pass: &str, run: impl Fn(&str) -> String) {
    // Cargo starts a test in its crate's folder.
    let folder = std::path::absolute(Path::new("snapshots").join(pass)).unwrap();
    let mut files: Vec<_> = fs::read_dir(&folder).unwrap().map(|it| it.unwrap().path()).collect();
    files.sort();
    let has_extension =
        |path: &Path, any: &[&str]| any.iter().any(|it| path.extension() == Some(it.as_ref()));
    let inputs: Vec<_> = files.iter().filter(|path| has_extension(path, &["sr", "asm"])).collect();
    assert!(!inputs.is_empty(), "{} has no inputs", folder.display());
    for snapshot in files.iter().filter(|path| has_extension(path, &["snap"])) {
        let has_input = inputs.iter().any(|input| input.file_stem() == snapshot.file_stem());
        assert!(has_input, "{} has no input", snapshot.display());
    }
    for input in inputs {
        let text = fs::read_to_string(input).unwrap();
        let shown = shorten(&run(&text));
        insta::with_settings!({
            snapshot_path => &folder,
            prepend_module_to_snapshot => false,
            omit_expression => true,
        }, {
            insta::assert_snapshot!(input.file_stem().unwrap().to_str().unwrap(), shown);
        });
    }
}

/// The program in a source file, and its fuel.
pub fn program(source: &str) -> (Program, FuelPlan) {
    let no_imports = &mut |_: &Path| Err(std::io::ErrorKind::NotFound.into());
    let program =
        sysr_frontend::compile("input.sr", source, no_imports).unwrap_or_else(|rejection| {
            panic!("{}", rejection.diagnostics[0].render(&rejection.sources, false))
        });
    let fuel = sysr_analysis::plan_fuel(&program, &FuelOptions::default()).unwrap();
    (program, fuel)
}

/// The whole listing, with `-` before each line that the pass took and `+` before each that it gave.
pub fn effect<T: ToString>(mut subject: T, pass: impl FnOnce(&mut T)) -> String {
    let before = fold_repeats(&subject.to_string());
    pass(&mut subject);
    let after = fold_repeats(&subject.to_string());
    if before == after {
        return "The pass changes nothing.".into();
    }
    let diff = TextDiff::from_lines(&before, &after);
    diff.iter_all_changes().map(|change| format!("{}{change}", change.tag())).collect()
}

fn fold_repeats(listing: &str) -> String {
    let lines: Vec<_> = listing.lines().collect();
    let fold = |run: &[&str]| match run.len() {
        1 => format!("{}\n", run[0]),
        count => format!("{}  ({count} times)\n", run[0]),
    };
    lines.chunk_by(|one, next| one == next).map(fold).collect()
}

fn shorten(listing: &str) -> String {
    let lines: Vec<_> = listing.lines().collect();
    if lines.len() <= MOST_LINES {
        return listing.into();
    }
    let kept = LINES_AT_EACH_END;
    let (start, end) = (lines[..kept].join("\n"), lines[lines.len() - kept..].join("\n"));
    format!("{start}\n... {} more lines ...\n{end}", lines.len() - 2 * kept)
}
