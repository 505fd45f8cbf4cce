//! `--help` and shell completions, of both binaries.

use crate::support::{SYSR, finish};
use crate::{Folder, trials};
use libtest_mimic::Trial;
use std::process::Command;

const BINARIES: [(&str, &str); 2] =
    [("sysr", SYSR), ("sysr-load", env!("CARGO_BIN_EXE_sysr-load"))];

pub(crate) fn trials() -> Vec<Trial> {
    trials![every_command_has_an_example, bash_completes_commands_and_flags]
}

fn help(binary: &str, command: Option<&str>) -> String {
    finish(Command::new(binary).args(command).arg("--help")).exits(0).stdout
}

/// The first word of each line under `Commands:`.
fn commands(binary: &str) -> Vec<String> {
    let help = help(binary, None);
    let lines = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    let names = lines.map_while(|line| line.split_whitespace().next());
    let names: Vec<_> = names.filter(|name| *name != "help").map(String::from).collect();
    assert!(names.len() > 5, "{help}");
    names
}

fn every_command_has_an_example() {
    for (name, binary) in BINARIES {
        assert!(help(binary, None).contains(&format!("\nExamples:\n  {name} ")));
        for command in commands(binary) {
            let help = help(binary, Some(&command));
            let (reference, examples) = help.split_once("\nExamples:\n").unwrap_or((&help, ""));
            assert!(examples.contains(&format!("{name} {command}")), "no example in:\n{help}");
            for flag in examples.split_whitespace().filter(|word| word.starts_with("--")) {
                assert!(reference.contains(flag), "`{name} {command}` has no `{flag}`");
            }
        }
    }
}

fn bash_completes_commands_and_flags() {
    let folder = Folder::new();
    for ((name, binary), typed, offered) in [
        (BINARIES[0], "bu", "build"),
        (BINARIES[0], "fmt --ch", "--check"),
        (BINARIES[1], "re", "replay remove"),
        (BINARIES[1], "attach --if", "--iface"),
    ] {
        folder.write(
            "script",
            finish(&mut folder.command(binary, "completions bash")).exits(0).stdout,
        );
        let ask = format!(
            "source ./script; COMP_WORDS=({name} {typed}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1))
             [[ $(complete -p {name}) =~ -F\\ ([^ ]+) ]]
             ${{BASH_REMATCH[1]}} {name} ${{COMP_WORDS[-1]}} ${{COMP_WORDS[-2]}}; echo ${{COMPREPLY[@]}}"
        );
        finish(folder.command("bash", "-c").arg(ask)).prints(&format!("{offered}\n"));
        for shell in ["zsh", "fish"] {
            let script = finish(folder.command(binary, "completions").arg(shell)).exits(0).stdout;
            assert!(commands(binary).iter().all(|command| script.contains(command)));
        }
    }
}
