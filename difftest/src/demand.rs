//! Holds the demand interpreter and the demand analysis against System R.

use crate::compare::{Comparison, agree, run_capped, unfinished};
use crate::failure::{Evaluator, Failure, FailureKind};
use crate::observe::{Call, Observation, answer};
use sysr_analysis::demand::{Computed, Facts, Options};
use sysr_frontend::core::{ExprId, PACKET_WINDOW, Program};
use sysr_interp::{Demand, Event, Interpreter, Limits, Semantics, Statistics, Stop, Value};

/// A longer run is checked this far.
const STEP_CAP: u64 = 20_000;

fn opened(value: &Value, packet_length: usize) -> Computed<'_, Value> {
    match value {
        Value::Number(ty, bits) => Computed::Number(*ty, *bits),
        Value::Bool(truth) => Computed::Bool(*truth),
        Value::Text(bytes) => Computed::Text(bytes),
        Value::Packet => Computed::Packet(packet_length),
        Value::PacketOf(bytes) => Computed::Packet(bytes.len()),
        Value::Buf(_, bytes) => Computed::Buf(bytes.len()),
        Value::Vector(_) => Computed::Vector(value.items().collect()),
        Value::Tuple(parts) => Computed::Tuple(parts),
        Value::Construct(constructor, parts) => Computed::Construct(*constructor, parts),
        Value::Closure(closure) => Computed::Closure(closure.parameter()),
        Value::Map(_) | Value::Foreign(_) => Computed::Opaque,
    }
}

/// `None` if `main` can reach an effect, or there is none.
pub(crate) fn demand_interpreter(program: &Program) -> Option<Demand<'_>> {
    Demand::new(program, program.main?).ok()
}

impl Comparison<'_> {
    pub(crate) fn demand(&mut self, calls: &[Call]) -> Result<(), Failure> {
        let program = self.program;
        // The default's first analysis is checked with it. Programs take turns with the other lengths.
        let other = Options { k: [0, 1, 3][program.exprs.len() % 3], unfold: false };
        let analyses =
            [Options::default(), other].map(|it| Facts::of(program, program.entries(), it));
        for assertion in analyses[0].assertions(|_| false) {
            let is_proved = assertion.verdict.is_proof();
            self.summary
                .count_demand(if is_proved { "asserts proved" } else { "asserts undecided" }, 1);
        }
        self.summary.count_demand("programs out of allowance", analyses[0].is_coarse().into());
        let (demand, mut was_compared) = (demand_interpreter(program), false);
        for call in calls.iter().filter(|call| !call.is_probe()) {
            let (checked, has_ended) = watch(program, &analyses, call)?;
            self.summary.count_demand("values within the analysis", checked);
            self.summary.count_demand(if has_ended { "runs" } else { "runs past the step cap" }, 1);
            if let (Some(demand), Call::Main(_), true) = (&demand, call, has_ended)
                && let Some((expected, taken)) =
                    run_capped(program, Semantics::SystemR, Some(STEP_CAP), call)?
            {
                self.demanded(demand, call, &expected, &taken)?;
                self.summary.count_demand("runs that the interpreters agree on", 1);
                was_compared = true;
            }
        }
        self.summary.count_demand("programs that the interpreters agree on", was_compared.into());
        Ok(())
    }

    /// Compares the demand interpreter with a run of System R.
    pub(crate) fn demanded(
        &mut self,
        demand: &Demand,
        call: &Call,
        expected: &Observation,
        taken: &Statistics,
    ) -> Result<(), Failure> {
        // System R's count leaves out the globals' first values.
        let limits = Limits { steps: Some(2 * taken.steps + STEP_CAP), ..Limits::default() };
        let answer = match answer(self.program, demand.call(&call.entered(self.program).1, limits))
        {
            Ok(answer) => answer,
            Err(_) => return Err(unfinished(Evaluator::Demand, call)),
        };
        self.summary.count_comparison(Evaluator::Demand);
        agree(Evaluator::Demand, call, expected, &Observation { answer, ..expected.clone() })
    }
}

/// Checks the value of every expression in a run. Returns how many, and whether the run ended.
fn watch(program: &Program, analyses: &[Facts], call: &Call) -> Result<(u64, bool), Failure> {
    let limits = Limits { steps: Some(STEP_CAP), ..Limits::default() };
    let Ok(mut interpreter) = Interpreter::new(program, Semantics::SystemR, limits) else {
        return Ok((0, true));
    };
    let packet = if let Call::Hook { packet, .. } = call { &packet[..] } else { &[] };
    let length = packet.len().min(PACKET_WINDOW as usize);
    let (mut open, mut checked, mut stray) = (Vec::<(ExprId, usize)>::new(), 0, None);
    let mut check = |event: Event| match event {
        _ if stray.is_some() => {}
        Event::Begun { expr, .. } if !analyses.iter().all(|facts| facts.reaches(expr)) => {
            stray = Some((expr, "was evaluated".to_owned()));
        }
        Event::Begun { expr, depth } => open.push((expr, depth)),
        Event::Gave { value, depth } => {
            while let Some((expr, _)) = open.pop_if(|(_, begun_at)| *begun_at == depth) {
                checked += 1;
                if !analyses
                    .iter()
                    .all(|facts| facts.admits(expr, value, &|part| opened(part, length)))
                {
                    stray = Some((expr, format!("gave `{}`", value.show(program))));
                    break;
                }
            }
        }
    };
    let (def, arguments) = call.entered(program);
    let outcome = interpreter.call_watched(def, &arguments, packet, &mut check);
    let Some((expr, what)) = stray else {
        return Ok((checked, matches!(outcome, Ok(_) | Err(Stop::Fault(..)))));
    };
    let at = program.sources.position(program.exprs[expr].span);
    let detail =
        format!("the expression at {}:{} {what}, which the analysis ruled out", at.line, at.column);
    Err(Failure::new(FailureKind::OutsideAnalysis, detail).on(call))
}

#[cfg(test)]
mod tests {
    use super::*;
    use sysr_loader::ScalarValue;

    #[test]
    fn a_value_that_was_ruled_out_is_a_failure() {
        let parse = |limit| {
            crate::compare::parse(&format!("def main (x : u8) : u8 = x % {limit}")).unwrap()
        };
        let analysed = parse(4);
        let facts = [Facts::of(&analysed, analysed.entries(), Options::default())];
        let call = Call::Main(vec![ScalarValue::Number(7)]);
        assert!(watch(&analysed, &facts, &call).is_ok_and(|(checked, _)| checked >= 3));
        assert_eq!(watch(&parse(8), &facts, &call).unwrap_err().kind, FailureKind::OutsideAnalysis);
    }
}
