//! What each pass does to the programs and the instructions in `snapshots/`.

mod assembly;

use crate::encode::encode;
use crate::isa::Code;
use crate::{Architecture, Options, Stage, compile, jumps, verifier};
use assembly::assemble;
use sysr_snapshots::{check, effect, program};

/// For a pass whose input has no syntax of its own, so that it must start from a program.
fn check_stage(folder: &str, stage: Stage) {
    let (architecture, stage) = (Architecture::X86_64, Some(stage));
    let options = Options { architecture, stage, check_passes: true, ..Options::default() };
    check(folder, |source| {
        let (program, fuel) = program(source);
        compile(&program, &fuel, &options).unwrap().listing.unwrap()
    });
}

fn check_pass<T>(folder: &str, pass: fn(&mut Code) -> T) {
    check(folder, |text| effect(assemble(text), |code| drop(pass(code))));
}

#[test]
fn selection() {
    check_stage("select", Stage::Selected);
}

#[test]
fn allocation() {
    check_stage("allocate", Stage::Allocated);
}

#[test]
fn dead_copies() {
    check_pass("dead_copies", verifier::remove_dead_copies);
}

#[test]
fn idle_spills() {
    check_pass("idle_spills", crate::spills::remove_idle_spills);
}

#[test]
fn idle_masks() {
    check_pass("idle_masks", verifier::remove_idle_masks);
}

#[test]
fn jump_tidying() {
    check_pass("tidy", jumps::tidy);
}

#[test]
fn blinding() {
    check_pass("blind", verifier::blind);
}

#[test]
fn far_endings() {
    check_pass("endings", jumps::pull_in_endings);
}

#[test]
fn branch_order() {
    check_pass("branch_order", verifier::order_branches);
}

#[test]
fn checkpoints() {
    check_pass("checkpoints", verifier::add_checkpoints);
}

#[test]
fn islands() {
    check_pass("islands", jumps::add_islands);
}

#[test]
fn encoding() {
    check("encode", |text| {
        let code = assemble(text);
        let bytes = match encode(&code) {
            Ok(encoded) => encoded.bytes,
            Err(refusal) => return refusal,
        };
        let mut words = bytes.chunks(8).map(|word| format!("{word:02x?}"));
        let mut listing = String::new();
        for (insn, _) in &code.insns {
            let own: String = words.by_ref().take(insn.words() as usize).collect();
            listing += format!("{:40}{own}", insn.to_string()).trim_end();
            listing += "\n";
        }
        assert_eq!(words.next(), None);
        listing
    });
}
