//! Writes guards, ranges and nested alternatives in the core's plain `match` and `if`.
//!
//! An arm is *plain* if it has none of those, and a run of plain arms stays one `match`. Any other
//! arm becomes an *attempt*, which evaluates its guard at most once and gives a `bool`, or an
//! `Option` of the arm's variables. So `p if g -> body`, with the later arms as `rest`, is
//!
//! ```text
//! match (match subject with p -> if g then Some (x, y) else None | _ -> None end) with
//! | Some (x, y) -> body
//! | None -> rest
//! end
//! ```
//!
//! No expression is copied, and a call at the end of a body stays a tail call. The compiler threads
//! each `Some` and `None` to its arm, so neither exists at run time.
//!
//! Within an attempt, a pattern's *skeleton* is the pattern with a new variable for each
//! [choice](super::choice). Those variables are its *holes*, which are tested once it has matched.

use super::body::{Binding, Body, Typed};
use super::choice::{ChoiceKind, is_total};
use super::operator::UNSETTLED;
use super::solver::{Head, Ty};
use crate::Span;
use crate::core::{Arm, ExprKind, FaultKind, LocalId, Order, Pattern, PatternId, Primitive};
use rustc_hash::FxHashMap;
use std::ops::Range;

/// All of an arm but its body.
#[derive(Clone)]
pub(super) struct ArmHead {
    pub patterns: Vec<PatternId>,
    /// The variables that each pattern binds.
    pub bound: Vec<Binding>,
    pub guard: Option<Guard>,
}

#[derive(Clone)]
pub(super) struct Guard {
    pub condition: Typed,
    /// Where its expressions lie among the pending ones.
    pub exprs: Range<usize>,
}

/// A variable, and the choice that its value must match.
type Hole = (Binding, PatternId);

/// A variable has one binder in the core, so an attempt binds copies of its arm's.
type Copies = FxHashMap<LocalId, Binding>;

impl Body<'_, '_> {
    /// The body of the first arm that takes the subject. Without `otherwise`, one always does.
    pub(super) fn first_match(
        &mut self,
        subject: Typed,
        mut arms: Vec<(ArmHead, Typed)>,
        otherwise: Option<Typed>,
        span: Span,
    ) -> Typed {
        if arms.iter().all(|(head, _)| self.is_plain(head)) {
            return self.plain_match(subject, arms, otherwise, span);
        }
        let mut steps = Vec::new();
        let subject = self.keep(subject, &mut steps);
        // A value that comes to the last arm is sure to match it.
        let needs_no_test =
            |(head, _): &mut (ArmHead, _)| head.bound.is_empty() && head.guard.is_none();
        let mut rest = otherwise.or_else(|| Some(arms.pop_if(needs_no_test)?.1));
        while !arms.is_empty() {
            let run = arms.iter().rev().take_while(|(head, _)| self.is_plain(head)).count();
            rest = Some(if let Some((head, body)) = arms.pop_if(|_| run == 0) {
                let unreached = || self.emit(ExprKind::Fault(FaultKind::Error), body.ty, span);
                let rest = rest.unwrap_or_else(unreached);
                self.tested_arm(subject, head, [body, rest], span)
            } else {
                let subject = self.read(subject, span);
                let run = self.plain_match(subject, arms.split_off(arms.len() - run), rest, span);
                self.pending.last_runs.extend(rest.is_none().then_some(run.id));
                run
            });
        }
        let whole = self.after(steps, rest.expect("a `match` has an arm"));
        self.checker.program.exprs[whole.id].span = span;
        whole
    }

    pub(super) fn is_plain(&self, head: &ArmHead) -> bool {
        head.guard.is_none() && self.are_plain(&head.patterns)
    }

    fn are_plain(&self, patterns: &[PatternId]) -> bool {
        patterns.iter().all(|&it| self.checker.choices.is_plain(&self.checker.program, it))
    }

    fn plain_match(
        &mut self,
        subject: Typed,
        arms: Vec<(ArmHead, Typed)>,
        otherwise: Option<Typed>,
        span: Span,
    ) -> Typed {
        let ty = arms[0].1.ty;
        let arms =
            arms.into_iter().map(|(head, body)| Arm { patterns: head.patterns, body: body.id });
        let arms = arms.chain(otherwise.map(|rest| self.catch_all(rest))).collect();
        self.emit(ExprKind::Match { subject: subject.id, arms }, ty, span)
    }

    fn catch_all(&mut self, body: Typed) -> Arm {
        Arm { patterns: vec![self.emit_pattern(Pattern::Wildcard)], body: body.id }
    }

    fn tested_arm(
        &mut self,
        subject: Binding,
        head: ArmHead,
        branches: [Typed; 2],
        span: Span,
    ) -> Typed {
        // Where only the guard can fail, as in `n if n > 9`, there is nothing to carry out of it.
        if let (&[pattern], Some(guard)) = (&head.patterns[..], &head.guard)
            && is_total(&self.checker.program, pattern)
        {
            let value = self.read(subject, span).id;
            let body = self.branch(guard.condition, &[], branches, span);
            return self.emit(ExprKind::Let { pattern, value, body: body.id }, body.ty, span);
        }
        let outcome = self.attempt(subject, &head.patterns, &head.bound, head.guard, span);
        self.branch(outcome, &head.bound, branches, span)
    }

    fn attempt(
        &mut self,
        subject: Binding,
        patterns: &[PatternId],
        bound: &[Binding],
        guard: Option<Guard>,
        span: Span,
    ) -> Typed {
        let own: Vec<_> = bound.iter().map(|&variable| self.copy_of(variable)).collect();
        let copies: Copies = bound.iter().map(|it| it.local).zip(own.iter().copied()).collect();
        let mut outcome = self.success(&own, span);
        let ty = outcome.ty;
        let unless_it_fails = |this: &mut Self, test, bound: &[Binding], outcome| {
            let failure = this.failure(&own, ty, span);
            this.branch(test, bound, [outcome, failure], span)
        };
        if let Some(Guard { condition, exprs }) = guard {
            self.rename(exprs, &copies);
            outcome = unless_it_fails(self, condition, &[], outcome);
        }
        if patterns.len() > 1 && !self.are_plain(patterns) {
            let first = self.first_success(subject, patterns, bound, span);
            return unless_it_fails(self, first, &own, outcome);
        }
        let mut holes = Vec::new();
        let patterns: Vec<_> =
            patterns.iter().map(|&it| self.skeleton(it, &copies, &mut holes)).collect();
        for hole in holes.into_iter().rev() {
            let (test, bound) = self.test_hole(hole);
            let bound: Vec<_> =
                bound.iter().map(|it| *copies.get(&it.local).unwrap_or(it)).collect();
            outcome = unless_it_fails(self, test, &bound, outcome);
        }
        let subject = self.read(subject, span);
        if let [pattern] = patterns[..]
            && is_total(&self.checker.program, pattern)
        {
            return self.emit(
                ExprKind::Let { pattern, value: subject.id, body: outcome.id },
                ty,
                span,
            );
        }
        let failure = self.failure(&own, ty, span);
        let arms = vec![Arm { patterns, body: outcome.id }, self.catch_all(failure)];
        self.emit(ExprKind::Match { subject: subject.id, arms }, ty, span)
    }

    /// The attempts at some alternatives, in order, up to the first that succeeds.
    fn first_success(
        &mut self,
        subject: Binding,
        patterns: &[PatternId],
        bound: &[Binding],
        span: Span,
    ) -> Typed {
        let mut rest = None;
        for &pattern in patterns.iter().rev() {
            let outcome = self.attempt(subject, &[pattern], bound, None, span);
            rest = Some(rest.map_or(outcome, |rest| {
                let own: Vec<_> = bound.iter().map(|&variable| self.copy_of(variable)).collect();
                let success = self.success(&own, span);
                self.branch(outcome, &own, [success, rest], span)
            }));
        }
        rest.expect("there are alternatives")
    }

    fn skeleton(&mut self, id: PatternId, copies: &Copies, holes: &mut Vec<Hole>) -> PatternId {
        if let Some(ty) = self.checker.choices.get(id).map(|choice| choice.ty) {
            let hole = self.new_local("part", ty);
            holes.push((hole, id));
            return self.emit_pattern(Pattern::Bind(hole.local));
        }
        let mut pattern = self.checker.program.patterns[id].clone();
        match &mut pattern {
            // A number is filled in later, so it has to keep its id.
            Pattern::Wildcard | Pattern::Number(..) | Pattern::Bool(_) | Pattern::Text(_) => {
                return id;
            }
            Pattern::Bind(local) => *local = copies.get(local).map_or(*local, |copy| copy.local),
            Pattern::Suc(only) => *only = self.skeleton(*only, copies, holes),
            Pattern::Tuple(items) | Pattern::Construct(_, items) => {
                items.iter_mut().for_each(|item| *item = self.skeleton(*item, copies, holes))
            }
        }
        self.emit_pattern(pattern)
    }

    /// The attempt at a choice, and the variables that it gives.
    fn test_hole(&mut self, (hole, id): Hole) -> (Typed, Vec<Binding>) {
        let choice = self.checker.choices.get(id).expect("a hole stands for a choice").clone();
        let span = choice.span;
        match choice.kind {
            ChoiceKind::Alternatives(patterns, bound) => {
                (self.attempt(hole, &patterns, &bound, None, span), bound)
            }
            ChoiceKind::Range([(least, _), (most, _)]) => {
                let [above, below] = [(Order::GreaterOrEqual, least), (Order::LessOrEqual, most)]
                    .map(|(order, end)| {
                        let operands = [self.read(hole, span), self.number(end, hole.ty, span)];
                        self.ordered(order, operands, span)
                    });
                let failure = self.failure(&[], above.ty, span);
                (self.branch(above, &[], [below, failure], span), Vec::new())
            }
        }
    }

    fn number(&mut self, value: i128, ty: Ty, span: Span) -> Typed {
        let digits = self.emit(ExprKind::Number(UNSETTLED, value.unsigned_abs() as u64), ty, span);
        match value < 0 {
            true => self.emit(
                ExprKind::Primitive(Primitive::Negate(UNSETTLED), vec![digits.id]),
                ty,
                span,
            ),
            false => digits,
        }
    }

    fn copy_of(&mut self, variable: Binding) -> Binding {
        let name = self.checker.program.locals[variable.local].name.clone();
        self.new_local(&name, variable.ty)
    }

    fn rename(&mut self, exprs: Range<usize>, copies: &Copies) {
        for &(id, _) in &self.pending.exprs[exprs] {
            if let ExprKind::Local(local) = &mut self.checker.program.exprs[id].kind {
                *local = copies.get(local).map_or(*local, |copy| copy.local);
            }
        }
    }

    /// What an attempt gives when it has bound these variables.
    fn success(&mut self, bound: &[Binding], span: Span) -> Typed {
        let values: Vec<_> = bound.iter().map(|&variable| self.read(variable, span)).collect();
        let value = match values[..] {
            [] => {
                let boolean = self.solver.simple(Head::Bool);
                return self.emit(ExprKind::Bool(true), boolean, span);
            }
            [only] => only,
            _ => {
                let ty = self.solver.known(Head::Tuple, values.iter().map(|it| it.ty).collect());
                self.emit(ExprKind::Tuple(values.iter().map(|it| it.id).collect()), ty, span)
            }
        };
        let option =
            self.solver.known(Head::Data(self.checker.prelude_type("Option")), vec![value.ty]);
        self.emit(ExprKind::Construct(self.checker.prelude().some, vec![value.id]), option, span)
    }

    fn failure(&mut self, bound: &[Binding], ty: Ty, span: Span) -> Typed {
        let kind = match bound {
            [] => ExprKind::Bool(false),
            _ => ExprKind::Construct(self.checker.prelude().none, Vec::new()),
        };
        self.emit(kind, ty, span)
    }

    /// Goes one way or the other by what an attempt gave. The first way binds `bound`.
    fn branch(
        &mut self,
        outcome: Typed,
        bound: &[Binding],
        [then, otherwise]: [Typed; 2],
        span: Span,
    ) -> Typed {
        let binders: Vec<_> =
            bound.iter().map(|it| self.emit_pattern(Pattern::Bind(it.local))).collect();
        let inner = match binders[..] {
            [] => {
                let kind =
                    ExprKind::If { condition: outcome.id, then: then.id, otherwise: otherwise.id };
                return self.emit(kind, then.ty, span);
            }
            [only] => only,
            _ => self.emit_pattern(Pattern::Tuple(binders)),
        };
        let some = self.emit_pattern(Pattern::Construct(self.checker.prelude().some, vec![inner]));
        let arms = vec![Arm { patterns: vec![some], body: then.id }, self.catch_all(otherwise)];
        self.emit(ExprKind::Match { subject: outcome.id, arms }, then.ty, span)
    }
}
