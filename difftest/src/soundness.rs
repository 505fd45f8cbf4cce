//! Holds the termination prover and fuel inference against the interpreter.

use crate::compare::{Comparison, run_capped};
use crate::failure::{Failure, FailureKind};
use crate::observe::Call;
use sysr_analysis::{Prover, Termination};
use sysr_frontend::FuelPlan;
use sysr_frontend::core::{ExprKind, Fuel, GroupId, Origin, Program, Type, TypeId, Use};
use sysr_interp::Semantics;

const STEP_CAP: u64 = 30_000;
/// Enough to go through every value of two bytes.
const DIVERGENCE_STEP_CAP: u64 = 3_000_000;
const MAX_STATES: u64 = 1 << 18;

impl Comparison<'_> {
    pub(crate) fn soundness(&mut self, calls: &[Call]) -> Result<(), Failure> {
        let program = &without_fuel_at_uses(self.program);
        if program.groups.is_empty() {
            self.summary.count_proof("programs without recursion");
            return Ok(());
        }
        let prover = Prover::new(program);
        self.inferred_fuel_suffices(program, &prover, calls)?;
        let mut all_proved = prover.back_door().is_none();
        for (id, _) in program.groups.iter().filter(|(_, group)| group.origin == Origin::Program) {
            let proved = matches!(prover.termination(id), Ok(Termination::Proved(_)));
            self.summary.count_proof(if proved { "groups proved" } else { "groups not proved" });
            all_proved &= proved;
        }
        if !all_proved {
            return Ok(());
        }
        self.summary.count_proof("programs proved");
        let mut unfinished = None;
        for call in calls {
            let finished = run_capped(program, Semantics::SystemR, Some(STEP_CAP), call)?.is_some();
            unfinished = unfinished.or((!finished).then_some(call));
            self.summary.count_proof(match finished {
                true => "proved runs that finished",
                false => "proved runs past the step cap",
            });
        }
        unfinished.map_or(Ok(()), |call| never_repeats(program, call))
    }

    /// A group with no inferred fuel keeps its own, which may run out.
    fn inferred_fuel_suffices(
        &mut self,
        program: &Program,
        prover: &Prover,
        calls: &[Call],
    ) -> Result<(), Failure> {
        let inferred = prover.infer_fuel();
        let plan = plan_of(program, |id| {
            let own = program.groups[id].fuel.or(self.setup.fuel.default);
            inferred[id].as_ref().map(|(fuel, _)| *fuel).ok().or(own)
        });
        for inference in inferred.values() {
            match inference {
                Ok((Fuel(0), _)) => {}
                Ok(_) => self.summary.count_proof("groups with inferred fuel"),
                Err(_) => self.summary.count_proof("groups without inferred fuel"),
            }
        }
        if inferred.values().all(Result::is_ok) {
            self.summary.count_proof("programs with all fuel inferred");
        }
        if inferred.values().all(Result::is_err) {
            return Ok(());
        }
        for call in calls {
            let ended = run_capped(program, Semantics::SystemL(&plan), Some(STEP_CAP), call)?;
            self.summary.count_proof(match ended {
                Some(_) => "runs on inferred fuel",
                None => "runs on inferred fuel past the step cap",
            });
            if let Some((group, _)) = ended.and_then(|(_, statistics)| statistics.exhausted)
                && let Ok((Fuel(fuel), reason)) = &inferred[group]
            {
                let name = &program.groups[group].members[0].name;
                let detail =
                    format!("`{name}` ran out of the fuel {fuel}, inferred since {reason}");
                return Err(Failure::new(FailureKind::InferredFuel, detail).on(call));
            }
        }
        Ok(())
    }
}

/// A chain of calls that is longer than the arguments have values repeats itself, which no proved
/// group can. Any other long run may only be slow.
fn never_repeats(program: &Program, call: &Call) -> Result<(), Failure> {
    let states = |group: GroupId| {
        let members = program.groups[group].members.iter().map(|member| {
            let parameters = program.parameters_and_body(member.body).0.into_iter();
            values_of(program, parameters.map(|local| program.locals[local].ty))
        });
        members.sum::<Option<u64>>().map(Fuel)
    };
    if program.groups.keys().all(|group| states(group).is_none()) {
        return Ok(());
    }
    let plan = plan_of(program, states);
    let ended = run_capped(program, Semantics::SystemL(&plan), Some(DIVERGENCE_STEP_CAP), call)?;
    let Some((group, _)) = ended.and_then(|(_, statistics)| statistics.exhausted) else {
        return Ok(());
    };
    let name = &program.groups[group].members[0].name;
    let detail = format!("`{name}` was proved to terminate, but repeats its arguments");
    Err(Failure::new(FailureKind::Diverges, detail).on(call))
}

/// How many values there are of these types together, if they are few.
fn values_of(program: &Program, types: impl Iterator<Item = TypeId>) -> Option<u64> {
    let mut counts = types.map(|ty| match &program.types[ty] {
        Type::Bool => Some(2),
        Type::Number(ty) => 1u64.checked_shl(ty.bits()),
        Type::Tuple(items) => values_of(program, items.iter().copied()),
        _ => None,
    });
    counts.try_fold(1, |all: u64, count| all.checked_mul(count?).filter(|&all| all <= MAX_STATES))
}

/// A group that is given no fuel is unbounded.
fn plan_of(program: &Program, fuel: impl Fn(GroupId) -> Option<Fuel>) -> FuelPlan {
    let mut plan = FuelPlan::stated(program, &Default::default()).expect("no group is named");
    program.groups.keys().for_each(|id| plan.force(id, fuel(id).unwrap_or(Fuel(u64::MAX))));
    plan
}

fn without_fuel_at_uses(program: &Program) -> Program {
    let mut program = program.clone();
    for expr in program.exprs.values_mut() {
        if let ExprKind::RecursiveDef(_, Use::Outer(written))
        | ExprKind::RecursiveLocal(_, _, Use::Outer(written)) = &mut expr.kind
        {
            *written = None;
        }
    }
    program
}

#[cfg(test)]
mod tests {
    use super::*;
    use sysr_loader::ScalarValue;

    #[test]
    fn only_an_endless_run_is_held_to_repeat() {
        let text = "def main (x : u8) : nat = if x == 0 then 0 else main (x - 2)";
        let program = crate::compare::parse(text).unwrap();
        let on = |x| never_repeats(&program, &Call::Main(vec![ScalarValue::Number(x)]));
        assert!(on(254).is_ok());
        assert_eq!(on(255).unwrap_err().kind, FailureKind::Diverges);
    }
}
