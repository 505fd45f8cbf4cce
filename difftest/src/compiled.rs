//! Compiling and loading, with the checks that need no run.

use crate::failure::{Evaluator, Failure, FailureKind};
use crate::summary::Summary;
use goblin::elf::Elf;
use sysr_ebpf_emit::{Error, Options, Report};
use sysr_frontend::FuelPlan;
use sysr_frontend::core::{HookKind, Program};
use sysr_loader::attach::firing::refuses_trampolines;
use sysr_loader::{Engine, Loaded, Object};

pub(crate) struct Compiled {
    pub object: Object,
    pub reports: Vec<Report>,
}

/// The offset of each jump in an object, and whether it is conditional.
///
/// This shares no code with the loader's decoder, which makes the same check.
fn jumps(bytes: &[u8]) -> Result<Vec<(i32, bool)>, goblin::error::Error> {
    const CLASS_JUMP: u8 = 5;
    const CLASS_JUMP32: u8 = 6;
    const ALWAYS: u8 = 0;
    const CALL: u8 = 8;
    const EXIT: u8 = 9;
    let sections = Elf::parse(bytes)?.section_headers;
    let code = sections.iter().filter(|section| section.is_executable());
    let words = code
        .filter_map(|section| bytes.get(section.file_range()?))
        .flat_map(|code| code.as_chunks().0);
    let jump =
        |&[opcode, _, low, high, ref immediate @ ..]: &[u8; 8]| match (opcode & 7, opcode >> 4) {
            (_, CALL | EXIT) => None,
            (CLASS_JUMP32, ALWAYS) => Some((i32::from_le_bytes(*immediate), false)),
            (CLASS_JUMP | CLASS_JUMP32, test) => {
                Some((i16::from_le_bytes([low, high]).into(), test != ALWAYS))
            }
            _ => None,
        };
    Ok(words.filter_map(jump).collect())
}

impl Compiled {
    /// `None` for a program that is refused for its size.
    pub(crate) fn new(
        program: &Program,
        plan: &FuelPlan,
        options: &Options,
        summary: &mut Summary,
    ) -> Result<Option<Self>, Failure> {
        let options = Options { check_passes: true, ..options.clone() };
        let output = match sysr_ebpf_emit::compile(program, plan, &options) {
            Ok(output) => output,
            Err(Error::TooLarge(_)) => {
                summary.refused_for_size += 1;
                return Ok(None);
            }
            Err(Error::Refused(why)) => {
                return Err(Failure::new(
                    FailureKind::Refused,
                    why.render(&program.sources, false),
                ));
            }
            Err(Error::Bug(what)) => return Err(Failure::new(FailureKind::CompilerBug, what)),
        };
        let jumps = jumps(&output.object)
            .map_err(|error| Failure::new(FailureKind::InvalidObject, error))?;
        if let Some((offset, _)) = jumps.iter().find(|(offset, _)| *offset < 0) {
            return Err(Failure::new(
                FailureKind::BackwardJump,
                format!("a jump has the offset {offset}"),
            ));
        }
        let object = Object::parse(&output.object)
            .map_err(|error| Failure::new(FailureKind::InvalidObject, error))?;
        let branches = jumps.iter().filter(|(_, is_conditional)| *is_conditional).count();
        summary.count_object(&object, &output.reports, branches);
        Ok(Some(Self { object, reports: output.reports }))
    }

    pub(crate) fn load(
        &self,
        engine: Engine,
        evaluator: Evaluator,
        summary: &mut Summary,
    ) -> Result<Loaded, Failure> {
        let loaded =
            self.object.load(engine).map_err(|error| Failure::of_load(evaluator, error))?;
        for Report { name, .. } in &self.reports {
            self.check_steps(name, loaded.verified_instructions(name), summary)?;
        }
        Ok(loaded)
    }

    /// A tracing hook that cannot be fired is still put to the verifier, if the kernel takes its kind.
    pub(crate) fn verify_unfired(
        &self,
        kind: HookKind,
        name: &str,
        summary: &mut Summary,
    ) -> Result<(), Failure> {
        match self.object.verify(name) {
            Ok(steps) => self.check_steps(name, steps, summary),
            Err(error) if refuses_trampolines(kind, &error) => Ok(()),
            Err(error) => Err(Failure::of_load(Evaluator::Kernel, error)),
        }
    }

    pub(crate) fn check_steps(
        &self,
        name: &str,
        steps: Option<u32>,
        summary: &mut Summary,
    ) -> Result<(), Failure> {
        let report = self.reports.iter().find(|report| report.name == name);
        let Some((report, steps)) = report.zip(steps.map(u64::from)) else { return Ok(()) };
        summary.count_verification(report, steps);
        let bound = report.verifier_steps;
        if steps > bound {
            let detail =
                format!("the verifier took {steps} steps over `{name}`, and the bound is {bound}");
            return Err(Failure::new(FailureKind::VerifierSteps, detail));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::compare::{parse, plan};

    #[test]
    fn the_scan_sees_a_jump_that_is_turned_backward() {
        let program = parse("def main (a : nat) (b : nat) : nat = a / b").unwrap();
        let plan = plan(&program, &Default::default()).unwrap();
        let mut bytes =
            sysr_ebpf_emit::compile(&program, &plan, &Options::default()).unwrap().object;
        let object = Object::parse(&bytes).unwrap();
        let offsets =
            |bytes: &[u8]| Vec::from_iter(jumps(bytes).unwrap().into_iter().map(|jump| jump.0));
        let decoded =
            object.functions()[0].instructions.iter().filter_map(|&(slot, instruction)| {
                Some((slot, (instruction.jump_target(slot)? - slot - 1) as i32))
            });
        let (slots, forward): (Vec<_>, Vec<_>) = decoded.unzip();
        assert_eq!(offsets(&bytes), forward);

        let sections = Elf::parse(&bytes).unwrap().section_headers;
        let code = sections.iter().find(|section| section.is_executable() && section.sh_size > 0);
        let jump = code.unwrap().sh_offset as usize + 8 * slots[0];
        bytes[jump + 2..jump + 4].copy_from_slice(&(-1i16).to_le_bytes());
        assert_eq!(offsets(&bytes)[0], -1);
    }
}
