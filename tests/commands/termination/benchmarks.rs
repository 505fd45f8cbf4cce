//! The programs of "Size-Change Termination as a Contract", each with a twin that diverges.

use super::{sysr, without_lines};
use crate::support::trial;
use libtest_mimic::Trial;
use std::fs;
use std::path::{Path, PathBuf};

const NOT_PROVED: [&str; 1] = ["isabelle_poly"];

pub(super) fn trials() -> Vec<Trial> {
    let paths = fs::read_dir("tests/termination").unwrap().map(|entry| entry.unwrap().path());
    let paths: Vec<_> = paths.filter(|path| path.is_file()).collect();
    assert_eq!(paths.len(), 24);
    let of_file = |path: PathBuf| {
        let twin = Path::new("tests/termination/diverging").join(path.file_name().unwrap());
        [
            trial(path.display().to_string(), move || ends(&path)),
            trial(twin.display().to_string(), move || diverges(&twin)),
        ]
    };
    paths.into_iter().flat_map(of_file).collect()
}

fn ends(path: &Path) {
    let text = fs::read_to_string(path).unwrap();
    let lines: Vec<_> = text.lines().filter_map(|line| line.strip_prefix("-- expect: ")).collect();
    assert!(!lines.is_empty());
    for (arguments, answer) in lines.iter().map(|line| line.split_once(" => ").unwrap()) {
        sysr(&format!("eval --monitor {arguments}"), &text).exits(0).prints(&format!("{answer}\n"));
    }
    let is_proved = !NOT_PROVED.iter().any(|name| path.file_stem().unwrap() == *name);
    sysr("check --total", &without_lines(&text, "@")).exits(if is_proved { 0 } else { 1 });
}

fn diverges(path: &Path) {
    let text = fs::read_to_string(path).unwrap();
    let arguments = text.lines().find_map(|line| line.strip_prefix("-- diverges on: ")).unwrap();
    sysr(&format!("eval --max-steps 200000 {arguments}"), &without_lines(&text, "@"))
        .exits(1)
        .says("no answer after");
    sysr(&format!("eval --monitor --max-steps 200000 {arguments}"), &text)
        .exits(3)
        .says("fault: size-change violation");
    sysr("check --total", &text).exits(1).says("is not proved to terminate");
}
