//! The samples in the README and in `docs/`. The words after a block's backticks say what it is.
//!
//! | Words | The block |
//! |---|---|
//! | `sr` | Is formatted, checks, builds if it has an entry point, and its expect lines hold |
//! | `sr fragment` | Is a part of a program, and is formatted |
//! | `sr error` | Is refused |
//! | `rl` | Checks, as a `.rl` file |
//! | `file=NAME`, with any | Is also saved under that name, for the transcripts after it |
//! | `console checked` | Is a transcript: each `$` or `#` command prints what follows it, where `...` stands for any text. `#` needs root, and runs in namespaces of its own. |

use crate::support::{SYSR, finish, kernel_is_allowed, only_if, trial};
use libtest_mimic::Trial;
use std::path::{Path, PathBuf};
use std::process::Command;

#[derive(Clone)]
struct Block {
    line: usize,
    words: Vec<String>,
    text: String,
}

impl Block {
    fn is(&self, word: &str) -> bool {
        self.words.iter().any(|each| each == word)
    }

    fn file_name(&self) -> Option<&str> {
        self.words.iter().find_map(|word| word.strip_prefix("file="))
    }

    fn needs_root(&self) -> bool {
        self.is("checked") && self.text.starts_with("# ")
    }
}

pub(crate) fn trials() -> Vec<Trial> {
    let docs = std::fs::read_dir("docs").unwrap().map(|entry| entry.unwrap().path());
    let mut trials = Vec::new();
    for page in docs.chain([PathBuf::from("README.md")]) {
        let blocks = blocks(&std::fs::read_to_string(&page).unwrap());
        let name = |part: &dyn std::fmt::Display| format!("manual::{}::{part}", page.display());
        for block in
            blocks.iter().filter(|it| it.is("sr") || it.is("rl") || it.words.is_empty()).cloned()
        {
            trials.push(trial(name(&block.line), move || check_sample(&block)));
        }
        if blocks.iter().any(Block::needs_root) {
            let all = blocks.clone();
            let follow =
                trial(name(&"as_root"), move || follow(&all, &["unshare", "--net", "--mount"]));
            trials.push(only_if(can_make_networks(), follow));
        }
        if blocks.iter().any(|block| block.is("checked")) {
            let blocks: Vec<_> = blocks.into_iter().filter(|block| !block.needs_root()).collect();
            trials.push(trial(name(&"transcripts"), move || follow(&blocks, &["env"])));
        }
    }
    trials
}

fn can_make_networks() -> bool {
    let tools = Command::new("unshare").args(["--net", "--mount", "ip", "link"]).output();
    kernel_is_allowed() && tools.is_ok_and(|done| done.status.success())
}

fn blocks(page: &str) -> Vec<Block> {
    let (mut lines, mut blocks) = (page.lines().zip(1..), Vec::new());
    while let Some((words, line)) = lines.find_map(|(it, at)| Some((it.strip_prefix("```")?, at))) {
        let inside = lines.by_ref().take_while(|(it, _)| *it != "```");
        let text = inside.flat_map(|(it, _)| [it, "\n"]).collect();
        blocks.push(Block {
            line,
            words: words.split_whitespace().map(Into::into).collect(),
            text,
        });
    }
    blocks
}

fn check_sample(block: &Block) {
    assert!(!block.words.is_empty(), "say what the block holds: `sr`, `text`, `sh` and so on");
    let folder = tempfile::tempdir().unwrap();
    let name = format!("sample.{}", block.words[0]);
    std::fs::write(folder.path().join(&name), &block.text).unwrap();
    let sysr = |arguments: &str| {
        let mut command = Command::new(SYSR);
        finish(command.args(arguments.split(' ')).arg(&name).current_dir(folder.path()))
    };
    if block.is("error") {
        sysr("build").exits(1).says("--> sample.sr:");
        return;
    }
    sysr("fmt --check").exits(0);
    if block.is("fragment") {
        return;
    }
    sysr("check").exits(0);
    let program = sysr_frontend::compile(&name, &block.text, &mut |_| unreachable!());
    if program.is_ok_and(|program| program.main.is_some() || !program.hooks.is_empty()) {
        sysr("build").exits(0);
    }
    if sysr_interp::expectation::find(&block.text).next().is_some() {
        sysr("test --on vm").exits(0);
    }
}

/// Does all that a page says, in one shell that `launcher` starts in an empty folder.
fn follow(blocks: &[Block], launcher: &[&str]) {
    const NEXT: &str = "~~ next command ~~";
    let mut script = String::from("exec 2>&1\n");
    if blocks.iter().any(Block::needs_root) {
        // `ip netns` keeps its names there.
        script += "mount -t tmpfs none /run || exit\n";
    }
    let mut steps: Vec<(String, String)> = Vec::new();
    for block in blocks {
        if let Some(name) = block.file_name() {
            script += &format!("cat > {name} <<'END OF FILE'\n{}END OF FILE\n", block.text);
        }
        for line in block.text.lines().filter(|_| block.is("checked")) {
            match line.strip_prefix("$ ").or(line.strip_prefix("# ")) {
                Some(command) => {
                    script += &format!("echo '{NEXT}'\n{command}\n");
                    steps.push((command.into(), String::new()));
                }
                None => steps.last_mut().unwrap().1.extend([line, "\n"]),
            }
        }
    }
    let folder = tempfile::tempdir().unwrap();
    let binaries = Path::new(SYSR).parent().unwrap().display();
    let mut shell = Command::new(launcher[0]);
    shell.args(&launcher[1..]).args(["bash", "-c", &script]).current_dir(folder.path());
    shell.env("PATH", format!("{binaries}:{}", std::env::var("PATH").unwrap()));
    let printed = finish(&mut shell).stdout;
    let outputs: Vec<_> = printed.split(&format!("{NEXT}\n")).skip(1).collect();
    assert_eq!(outputs.len(), steps.len(), "{printed}");
    for ((command, shown), output) in steps.iter().zip(outputs) {
        assert!(fits(shown, output), "`{command}` printed\n{output}\nand the page shows\n{shown}");
    }
}

fn fits(shown: &str, printed: &str) -> bool {
    let Some((start, rest)) = shown.split_once("...") else { return shown == printed };
    let Some(printed) = printed.strip_prefix(start) else { return false };
    (0..=printed.len()).any(|at| printed.get(at..).is_some_and(|tail| fits(rest, tail)))
}
