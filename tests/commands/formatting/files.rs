//! What the command does with files, folders and standard input.

use super::project_files;
use crate::support::{SYSR, finish};
use crate::{Folder, trials};
use libtest_mimic::Trial;
use serde_json::json;
use std::fs::{self, File, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};
use std::process::Command;

pub(super) fn trials() -> Vec<Trial> {
    trials![
        every_file_of_the_project_is_formatted,
        fmt_rewrites_a_file_that_need_not_type_check,
        fmt_check_writes_nothing,
        fmt_goes_on_past_a_file_that_it_leaves_alone,
        fmt_keeps_permissions_and_links,
        fmt_filters_standard_input,
        fmt_reads_files_as_they_are_saved,
        fmt_searches_folders,
        fmt_takes_deep_nesting,
    ]
}

const UNTIDY: &str = "-- Why.\ndef  f(x:nat):bool=unknown+0x1_0";
const TIDY: &str = "-- Why.\ndef f (x : nat) : bool = unknown + 0x1_0\n";

fn every_file_of_the_project_is_formatted() {
    let files = project_files(".".as_ref());
    assert!(files.len() > 100);
    finish(Command::new(SYSR).args(["fmt", "--check"]).args(files)).exits(0);
}

fn fmt_rewrites_a_file_that_need_not_type_check() {
    let folder = Folder::with("a.sr", UNTIDY);
    folder.sysr("fmt a.sr").exits(0).prints("").says("formatted a.sr");
    assert_eq!(folder.read("a.sr"), TIDY.as_bytes());
    let inode = || fs::metadata(folder.path("a.sr")).unwrap().ino();
    let before = inode();
    assert_eq!(folder.sysr("fmt a.sr").exits(0).stderr, "");
    assert_eq!(inode(), before);
}

fn fmt_check_writes_nothing() {
    let folder = Folder::with("a.sr", UNTIDY);
    folder.write("b.sr", TIDY);
    folder.sysr("fmt --check a.sr b.sr").exits(1).prints("a.sr:2: not formatted\n");
    let files = json!([
        { "file": "a.sr", "status": "unformatted", "line": 2 },
        { "file": "b.sr", "status": "unchanged" },
    ]);
    let report = folder.sysr("fmt --check --json a.sr b.sr").exits(1).json();
    assert_eq!(report, json!({ "passed": false, "files": files }));
    assert_eq!(folder.read("a.sr"), UNTIDY.as_bytes());
}

fn fmt_goes_on_past_a_file_that_it_leaves_alone() {
    let (broken, ringell) = ("def  f : nat = (1", "main:nat   main=1");
    let folder = Folder::with("broken.sr", broken);
    folder.write("paper.rl", ringell);
    folder.write("a.sr", UNTIDY);
    folder.sysr("fmt paper.rl").exits(0).says("`paper.rl` is left as it is");
    let done = folder.sysr("fmt --json broken.sr absent.sr /dev/null paper.rl a.sr").exits(1);
    let report = done.says("--> broken.sr:1:").says("cannot read `absent.sr`").json();
    let statuses =
        Vec::from_iter(report["files"].as_array().unwrap().iter().map(|it| &it["status"]));
    assert_eq!(statuses, ["failed", "failed", "failed", "skipped", "reformatted"]);
    for (name, text) in [("broken.sr", broken), ("paper.rl", ringell), ("a.sr", TIDY)] {
        assert_eq!(folder.read(name), text.as_bytes());
    }
}

fn fmt_keeps_permissions_and_links() {
    let folder = Folder::with("a.sr", UNTIDY);
    fs::set_permissions(folder.path("a.sr"), Permissions::from_mode(0o750)).unwrap();
    symlink("a.sr", folder.path("link.sr")).unwrap();
    folder.sysr("fmt link.sr").exits(0);
    assert!(folder.path("link.sr").is_symlink());
    assert_eq!(folder.read("a.sr"), TIDY.as_bytes());
    assert_eq!(fs::metadata(folder.path("a.sr")).unwrap().mode() & 0o7777, 0o750);
}

fn fmt_filters_standard_input() {
    let folder = Folder::new();
    let piped = |arguments, text: &str| {
        folder.write("in", text);
        finish(folder.command(SYSR, arguments).stdin(File::open(folder.path("in")).unwrap()))
    };
    piped("fmt -", UNTIDY).exits(0).prints(TIDY);
    piped("fmt -", TIDY).exits(0).prints(TIDY);
    piped("fmt -", "def\ndef").exits(1).prints("").says("<stdin>:2:");
    piped("fmt -", "main:nat  main=1").exits(0).prints("main:nat  main=1");
    piped("fmt --check -", UNTIDY).exits(1).prints("<stdin>:2: not formatted\n");
    assert_eq!(piped("fmt --json -", UNTIDY).exits(0).json()["files"][0]["text"], TIDY);
}

fn fmt_reads_files_as_they_are_saved() {
    let (folder, windows) = (Folder::new(), format!("\u{feff}{}", UNTIDY.replace('\n', "\r\n")));
    let wide: Vec<_> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for (saved, written) in [
        (windows.as_bytes(), TIDY.as_bytes()),
        (&wide, TIDY.as_bytes()),
        (b"-- \xe4\xe0\r\ndef  f:nat=1", b"-- \xe4\xe0\ndef f : nat = 1\n"),
    ] {
        folder.write("a.sr", saved);
        folder.sysr("fmt a.sr").exits(0);
        assert_eq!(folder.read("a.sr"), written);
    }
}

fn fmt_searches_folders() {
    let folder = Folder::new();
    for inner in ["src/deep", "src/.hidden", "src/cache"] {
        fs::create_dir_all(folder.path(inner)).unwrap();
        folder.write(&format!("{inner}/A.SR"), UNTIDY);
        folder.write(&format!("{inner}/notes.txt"), UNTIDY);
    }
    folder.write("src/cache/CACHEDIR.TAG", "");
    symlink("..", folder.path("src/deep/up")).unwrap();
    folder.sysr("fmt --check src").exits(1).prints("src/deep/A.SR:2: not formatted\n");
}

fn fmt_takes_deep_nesting() {
    let levels = 4_000;
    let nested = |open: &str, close: &str| open.repeat(levels) + "1" + &close.repeat(levels);
    for body in [
        nested("(", ")"),
        nested("[1, ", "]"),
        nested("1 + ", ""),
        nested("if a then 1 else ", ""),
        nested("f (fun x -> ", ")"),
        nested("match a with b -> ", " end"),
    ] {
        let folder = Folder::with("a.sr", &format!("def f : nat = {body}"));
        folder.sysr("fmt a.sr").exits(0);
        assert!(folder.read("a.sr").len() < 300 * levels);
    }
}
