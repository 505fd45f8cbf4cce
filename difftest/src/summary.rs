//! What a campaign covered.

use crate::failure::Evaluator;
use crate::observe::Observation;
use serde::Serialize;
use std::collections::{BTreeMap, BTreeSet};
use sysr_ebpf_emit::Report;
use sysr_frontend::core::{ExprKind, GlobalKind, MapOp, Primitive, Program, SystemOp};
use sysr_interp::Statistics;
use sysr_interp::expectation::{Answer, Claim};
use sysr_kernel::{Callers, HookKind};
use sysr_loader::Object;
use sysr_loader::attach::firing::Obstacle;

/// How often each named thing was seen.
pub type Counts = BTreeMap<&'static str, u64>;

/// A run is one input at the program's own fuel.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Summary {
    pub programs: u64,
    /// Programs whose runs did not all end alike.
    pub programs_that_vary: u64,
    pub programs_with_vectors_or_buffers: u64,
    /// Of the compilations, of which a program has one for each fuel.
    pub refused_for_size: u64,
    pub runs: u64,
    pub runs_with_two_recursive_calls: u64,
    /// Runs in which a map or a ring had no room.
    pub runs_with_losses: u64,
    /// Runs, by `value` or the kind of fault.
    pub outcomes: Counts,
    /// Runs, by the greatest of 0, 1, 2, 4, 8 and so on that their recursion reached.
    pub depths: BTreeMap<u64, u64>,
    pub greatest_depth: u64,
    /// Answers that were compared, at any fuel, by evaluator.
    pub comparisons: Counts,
    /// Compilations of tracing hooks with a run that was compared in the kernel, by hook and in all.
    pub probes_fired: Counts,
    /// What could not be compared, by cause.
    pub not_compared: Counts,
    /// Programs, by what they hold.
    pub constructs: Counts,
    /// What the termination prover said, and how that was tested.
    pub termination: Counts,
    /// How the demand interpreter and analysis were tested.
    pub demand: Counts,
    /// What the search for faults said, where every input was run too.
    pub verdicts: Counts,
    /// Objects, by what they hold.
    pub objects: Counts,
    /// The greatest share of the compiler's bound that the kernel's verifier used.
    pub verifier_steps_per_bound: f64,
    pub verifier_steps_per_instruction: f64,
}

/// Why a comparison was not made.
#[derive(Clone, Copy)]
pub(crate) enum Gap {
    StepCap,
    SystemRUnfinished,
    SharedTooLarge,
    LiteralTooLarge,
    PacketLength,
    Uncertain,
    Unfired(Obstacle),
    Memory,
    KernelAddress,
}

fn add<Key: Ord>(counts: &mut BTreeMap<Key, u64>, key: Key, more: u64) {
    *counts.entry(key).or_default() += more;
}

fn construct(kind: &ExprKind) -> Option<&'static str> {
    Some(match kind {
        ExprKind::Number(ty, _) => ty.name(),
        ExprKind::Text(_) => "string",
        ExprKind::RecursiveDef(..) => "recursive def",
        ExprKind::LetRec { .. } => "let rec",
        ExprKind::If { .. } => "if",
        ExprKind::Match { arms, .. } if arms.iter().any(|arm| arm.patterns.len() > 1) => {
            "or-pattern"
        }
        ExprKind::Match { .. } => "match",
        ExprKind::Tuple(items) if !items.is_empty() => "tuple",
        ExprKind::Construct(_, fields) if !fields.is_empty() => "constructor",
        ExprKind::Field { .. } => "record field",
        ExprKind::Write(..) => "assignment",
        ExprKind::Fault(_) => "error",
        ExprKind::Primitive(primitive, _) => match primitive {
            Primitive::Arithmetic(_, ty) if ty.is_word() => "word arithmetic",
            Primitive::Arithmetic(..) => "exact arithmetic",
            Primitive::Order(..) | Primitive::Equal => "comparison",
            Primitive::Not | Primitive::Negate(_) | Primitive::Complement(_) => "prefix operator",
            Primitive::Convert { .. } => "conversion",
            Primitive::Assert => "assert",
            Primitive::PacketRead(..) => "packet read",
            Primitive::PacketLen => "Packet.len",
            Primitive::PacketHas => "Packet.has",
            Primitive::PacketMatches => "Packet.matches",
            Primitive::PacketWrite(..) => "packet write",
            Primitive::PacketChecksum(_) | Primitive::PacketOffloaded => "checksum",
            Primitive::PacketStr(_) => "Packet.str",
            Primitive::PacketBytes(_) => "Packet.bytes",
            Primitive::PacketSetBytes => "Packet.set_bytes",
            Primitive::Str(_) => "made string",
            Primitive::Buf(_) => "Buf",
            Primitive::Vec(_) => "Vec",
            Primitive::RegexStep(_) => "Regex",
            Primitive::StrLen => "Str.len",
            Primitive::StrByte => "Str.byte",
            Primitive::StrMatches => "Str.matches",
            Primitive::StrAppend(_) => "Str.append",
            Primitive::Map(MapOp::Get) => "Map.get",
            Primitive::Map(MapOp::Set) => "Map.set",
            Primitive::Map(MapOp::Remove) => "Map.remove",
            Primitive::Map(MapOp::Insert) => "Map.insert",
            Primitive::Map(MapOp::Take) => "Map.take",
            Primitive::Map(MapOp::Add) => "Map.add",
            Primitive::Map(MapOp::Update) => "Map.update",
            Primitive::Map(MapOp::Send) => "Ring.send",
            Primitive::System(asked @ SystemOp::Ask(query)) if asked.callers() == Callers::All => {
                query.facts().label
            }
            Primitive::System(SystemOp::Argument(_) | SystemOp::Result) => "probe register",
            Primitive::System(
                SystemOp::Read(..) | SystemOp::ReadStr(..) | SystemOp::ReadBytes(..),
            ) => "memory read",
            Primitive::System(
                SystemOp::ReadRecord(_) | SystemOp::Member(..) | SystemOp::Container(..),
            ) => "kernel structure",
            Primitive::System(_) => "task",
        },
        _ => return None,
    })
}

impl Summary {
    pub(crate) fn count_program(
        &mut self,
        program: &Program,
        mut features: BTreeSet<&'static str>,
    ) {
        self.programs += 1;
        features.extend(program.exprs.values().filter_map(|expr| construct(&expr.kind)));
        let is_bulk = ["Vec", "Buf", "Packet.bytes"].iter().any(|name| features.contains(name));
        self.programs_with_vectors_or_buffers += u64::from(is_bulk);
        features.extend(program.globals.values().map(|global| match global.kind {
            GlobalKind::Var => "var",
            GlobalKind::Param => "param",
        }));
        features.extend(program.hooks.iter().map(|hook| hook.kind.attribute()));
        features.into_iter().for_each(|feature| add(&mut self.constructs, feature, 1));
    }

    /// Counts a comparison with something that is no evaluator.
    pub(crate) fn count_check(&mut self, against: &'static str) {
        add(&mut self.comparisons, against, 1);
    }

    pub(crate) fn count_runs<'a>(
        &mut self,
        runs: impl Iterator<Item = Option<&'a (Observation, Statistics)>>,
    ) {
        let (mut first, mut varies) = (None, false);
        for run in runs {
            self.runs += 1;
            let Some((observation, statistics)) = run else {
                self.count_gap(Gap::StepCap);
                continue;
            };
            varies |= *first.get_or_insert(observation) != observation;
            let outcome = match observation.answer {
                Answer::Value(_) => "value",
                Answer::Fault(kind) => kind.name(),
            };
            add(&mut self.outcomes, outcome, 1);
            self.runs_with_two_recursive_calls += u64::from(statistics.recursive_calls >= 2);
            let is_loss = |claim: &Claim| matches!(claim, Claim::Lost { count: 1.., .. });
            self.runs_with_losses += u64::from(observation.claims.iter().any(is_loss));
            let depth = statistics.greatest_depth.values().copied().max().unwrap_or(0);
            self.greatest_depth = self.greatest_depth.max(depth);
            add(&mut self.depths, depth.checked_ilog2().map_or(0, |bit| 1 << bit), 1);
        }
        self.programs_that_vary += u64::from(varies);
    }

    pub(crate) fn count_comparison(&mut self, evaluator: Evaluator) {
        add(&mut self.comparisons, evaluator.name(), 1);
    }

    pub(crate) fn count_fired(&mut self, kind: HookKind, was_compared: bool) {
        for name in ["all", kind.attribute()] {
            add(&mut self.probes_fired, name, was_compared.into());
        }
    }

    pub(crate) fn count_demand(&mut self, what: &'static str, more: u64) {
        add(&mut self.demand, what, more);
    }

    pub(crate) fn count_proof(&mut self, what: &'static str) {
        add(&mut self.termination, what, 1);
    }

    pub(crate) fn count_verdict(&mut self, what: &'static str) {
        add(&mut self.verdicts, what, 1);
    }

    pub(crate) fn count_gap(&mut self, gap: Gap) {
        let cause = match gap {
            Gap::StepCap => "runs past the interpreter's step cap",
            Gap::SystemRUnfinished => "runs out of fuel that System R did not finish",
            Gap::SharedTooLarge => "shared forms too large to build",
            Gap::LiteralTooLarge => "literal forms too large to build",
            Gap::PacketLength => "packets of a length that the kernel does not take",
            Gap::Uncertain => {
                "runs that the clock, the CPU or a crowded Lru may change in the kernel"
            }
            Gap::Unfired(Obstacle::Target) => "probes whose target the child cannot reach",
            Gap::Unfired(Obstacle::Kprobes) => "kprobes, which this kernel lacks",
            Gap::Unfired(Obstacle::Uprobes) => "uprobes, which this kernel lacks",
            Gap::Unfired(Obstacle::Trampolines) => {
                "fentry and fexit hooks, which this kernel refuses"
            }
            Gap::Unfired(Obstacle::Tracefs) => "tracepoints, as tracefs is not mounted",
            Gap::Memory => "runs that read memory whose contents are not known",
            Gap::KernelAddress => "runs whose answer depends on a kernel address",
        };
        add(&mut self.not_compared, cause, 1);
    }

    pub(crate) fn count_object(&mut self, object: &Object, reports: &[Report], branches: usize) {
        let functions = object.functions();
        let traits = [
            ("all", true),
            ("with function calls", functions.len() > reports.len()),
            ("with scratch space", reports.iter().any(|report| report.scratch_bytes > 0)),
            (
                "with a function past the 16-bit jump range",
                functions.iter().any(|function| function.slots > 1 << 15),
            ),
            ("with more than 8,192 branches", branches > 8_192),
        ];
        traits.into_iter().for_each(|(name, holds)| add(&mut self.objects, name, holds.into()));
    }

    pub(crate) fn count_verification(&mut self, report: &Report, steps: u64) {
        let raise = |most: &mut f64, per: u64| *most = most.max(steps as f64 / per as f64);
        raise(&mut self.verifier_steps_per_bound, report.verifier_steps);
        raise(&mut self.verifier_steps_per_instruction, report.instructions);
    }

    pub(crate) fn absorb(&mut self, other: Self) {
        self.programs += other.programs;
        self.programs_that_vary += other.programs_that_vary;
        self.programs_with_vectors_or_buffers += other.programs_with_vectors_or_buffers;
        self.refused_for_size += other.refused_for_size;
        self.runs += other.runs;
        self.runs_with_losses += other.runs_with_losses;
        self.runs_with_two_recursive_calls += other.runs_with_two_recursive_calls;
        self.greatest_depth = self.greatest_depth.max(other.greatest_depth);
        other.depths.into_iter().for_each(|(depth, runs)| add(&mut self.depths, depth, runs));
        for (mine, theirs) in [
            (&mut self.outcomes, other.outcomes),
            (&mut self.comparisons, other.comparisons),
            (&mut self.probes_fired, other.probes_fired),
            (&mut self.not_compared, other.not_compared),
            (&mut self.constructs, other.constructs),
            (&mut self.demand, other.demand),
            (&mut self.termination, other.termination),
            (&mut self.verdicts, other.verdicts),
            (&mut self.objects, other.objects),
        ] {
            theirs.into_iter().for_each(|(name, count)| add(mine, name, count));
        }
        self.verifier_steps_per_bound =
            self.verifier_steps_per_bound.max(other.verifier_steps_per_bound);
        self.verifier_steps_per_instruction =
            self.verifier_steps_per_instruction.max(other.verifier_steps_per_instruction);
    }
}
