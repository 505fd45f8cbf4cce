//! One step of evaluation, with unknown numbers left as terms.

use super::continuation::{Continuation, Frame};
use super::in_place::{read_in_place, set_in_place};
use super::{Evaluator, MapOperation, Step, Thread};
use crate::graph::Term;
use crate::specialise::Halt;
use crate::specialise::profile::Activation;
use crate::specialise::residual::Arrival;
use crate::specialise::value::{Code, Fields, Floor, Head, Instance, Key, Level, Partial};
use sysr_frontend::Diagnostic;
use sysr_frontend::core::{
    DefId, ExprId, ExprKind, FaultKind, GroupId, LocalId, MapOp, Primitive, Use,
};

/// The operand that an expression evaluates at this position before it acts.
fn operand(kind: &ExprKind, position: usize) -> Option<ExprId> {
    match kind {
        ExprKind::Apply(function, argument) => [*function, *argument].get(position).copied(),
        ExprKind::Tuple(items) | ExprKind::Construct(_, items) | ExprKind::Primitive(_, items) => {
            items.get(position).copied()
        }
        ExprKind::Let { value: only, .. }
        | ExprKind::If { condition: only, .. }
        | ExprKind::Match { subject: only, .. }
        | ExprKind::Field { record: only, .. }
        | ExprKind::Write(_, only) => (position == 0).then_some(*only),
        _ => None,
    }
}

impl Evaluator<'_, '_> {
    pub(super) fn next(&mut self, step: Step, continuation: Continuation) {
        self.runnable.push(Thread { block: self.residual.builder.current, step, continuation });
    }

    /// Goes on with a value. With none, no run takes this path, and its block is left without an end.
    fn yields(&mut self, value: Option<Partial>, to: Continuation) {
        match value {
            Some(value) => self.next(Step::Give(value), to),
            None => self.release(to),
        }
    }

    fn faults(&mut self, kind: FaultKind, to: Continuation) {
        self.residual.builder.fault(kind);
        self.release(to);
    }

    /// The value of an expression that needs no step of its own.
    fn atom(&self, expr: ExprId, scope: Activation) -> Option<Partial> {
        match self.inputs.program.exprs[expr].kind {
            ExprKind::Number(_, value) => Some(Partial::Number(Term::constant(value))),
            ExprKind::Bool(holds) => Some(Partial::flag(holds)),
            ExprKind::Local(local) => Some(self.bindings[&(scope, local)]),
            _ => None,
        }
    }

    /// Evaluates the operands that are not `done`, and then the expression itself.
    pub(super) fn evaluate(
        &mut self,
        id: ExprId,
        scope: Activation,
        mut done: Fields,
        to: Continuation,
    ) -> Result<(), Halt> {
        let expr = &self.inputs.program.exprs[id];
        self.residual.meter.payer = scope;
        // An assignment that counts takes the terms of its sum, so that it can add by itself.
        let counter = match expr.kind {
            ExprKind::Write(global, sum) => self.inputs.counters.find(global, sum),
            _ => None,
        };
        let item = set_in_place(self.inputs.program, &expr.kind);
        if done.is_empty()
            && let Some(global) = read_in_place(self.inputs.program, &expr.kind)
        {
            done.extend(self.operations().view_of_global(global));
        }
        let next_operand = |position: usize| match (&counter, item) {
            (Some(counter), _) => counter.terms.get(position).map(|term| term.1),
            (None, Some(index_and_item)) => index_and_item.get(position).copied(),
            (None, None) => operand(&expr.kind, position),
        };
        while let Some(operand) = next_operand(done.len()) {
            let Some(value) = self.atom(operand, scope) else {
                let to = self.frames.push(Frame::Operands { expr: id, scope, done }, to);
                self.next(Step::Evaluate(operand, scope), to);
                return Ok(());
            };
            done.push(value);
        }
        self.residual.builder.span = expr.span;
        let here = self.residual.builder.current;
        match &expr.kind {
            ExprKind::Number(..) | ExprKind::Bool(_) | ExprKind::Local(_) => {
                self.yields(self.atom(id, scope), to)
            }
            ExprKind::Text(bytes) => {
                let text = self.residual.values.literal(bytes);
                self.yields(Some(text), to);
            }
            ExprKind::Map(map) => {
                let key = self.residual.values.key(Head::Map(*map), None);
                let map = self.residual.values.construct(key, &[]);
                self.yields(Some(map), to);
            }
            ExprKind::Def(def) => return self.definition(*def, None, to),
            ExprKind::RecursiveDef(def, how) => {
                let group = self.inputs.program.defs[*def].group.expect("it is recursive");
                match self.level_at(group, *how, self.definition_levels.get(&scope).copied()) {
                    Some(level) => return self.definition(*def, Some(level), to),
                    None => self.faults(FaultKind::OutOfFuel, to),
                }
            }
            ExprKind::RecursiveLocal(local, group, how) => {
                let closures = self.local_function(self.bindings[&(scope, *local)], *group, *how);
                return self.deliver(closures, to);
            }
            ExprKind::Lambda(..) => {
                let closure = self.close(id, scope);
                self.yields(Some(closure), to);
            }
            ExprKind::Apply(..) => return self.apply(done[0], done[1], to),
            ExprKind::Let { pattern, body, .. } => {
                match self.bind_irrefutable(*pattern, done[0], scope) {
                    Some(()) => self.next(Step::Evaluate(*body, scope), to),
                    None => self.release(to),
                }
            }
            ExprKind::LetRec { name, value, body, .. } => {
                let closure = self.close(*value, scope);
                self.bind(scope, *name, closure);
                self.next(Step::Evaluate(*body, scope), to);
            }
            ExprKind::If { then, otherwise, .. } => {
                self.choose_branch(&[(here, done[0])], [*then, *otherwise], scope, to)
            }
            ExprKind::Match { .. } if self.ask_about(id, scope, Some(done[0]), to) => {}
            ExprKind::Match { arms, .. } => {
                return self.choose_arm(vec![(here, done[0])], arms, scope, to);
            }
            ExprKind::Tuple(_) => {
                let tuple = self.residual.values.tuple(&done);
                self.yields(Some(tuple), to);
            }
            ExprKind::Construct(constructor, _) => {
                let value = self.residual.values.construct(Key::of(*constructor), &done);
                self.yields(Some(value), to);
            }
            ExprKind::Field { constructor, index, .. } => {
                let fields = self.residual.values.fields_as(done[0], Key::of(*constructor));
                self.yields(fields.map(|fields| fields[*index]), to);
            }
            ExprKind::Primitive(update @ Primitive::Map(MapOp::Update), _) => {
                self.operations().check_hook_allows(*update)?;
                self.ask_for_update(&done, to);
            }
            &ExprKind::Primitive(Primitive::Map(op), _) => {
                self.map_operation = Some(MapOperation { op, operands: done, continuation: to });
            }
            ExprKind::Primitive(Primitive::Vec(op), _) => {
                let results = self.operations().on_vector(*op, &done, expr.ty)?;
                return self.deliver(results, to);
            }
            ExprKind::Primitive(primitive, _) => {
                let results = self.operations().primitive(*primitive, &done)?;
                return self.deliver(results, to);
            }
            ExprKind::Read(global) => {
                let value = self.operations().read_global(*global);
                self.yields(Some(value), to);
            }
            ExprKind::Write(global, sum) => {
                let written = match counter {
                    Some(counter) => {
                        self.residual.builder.span = self.inputs.program.exprs[*sum].span;
                        self.operations().count(*global, &counter, &done)
                    }
                    None if item.is_some() => {
                        self.residual.builder.span = self.inputs.program.exprs[*sum].span;
                        self.operations().set_in_global(*global, done[0], done[1])
                    }
                    None => self.operations().write_global(*global, done[0]),
                };
                self.yields(written.map(|()| Partial::UNIT), to);
            }
            ExprKind::Fault(kind) => self.faults(*kind, to),
        }
        Ok(())
    }

    pub(super) fn bind(&mut self, scope: Activation, local: LocalId, value: Partial) {
        self.bindings.insert((scope, local), value);
    }

    /// The level that a use names, or `None` if the fuel has run out.
    pub(super) fn level_at(
        &mut self,
        group: GroupId,
        how: Use,
        current: Option<Level>,
    ) -> Option<Level> {
        let Use::Outer(written) = how else { return current?.below() };
        let fuel =
            self.inputs.fuel.fuel(group, written).expect("the plan covers what is reachable");
        let bodies = fuel.0.saturating_add(1);
        Some(Level { group, instance: Instance::UNCALLED, bodies, floor: Floor::OutOfFuel })
    }

    pub(super) fn definition(
        &mut self,
        def: DefId,
        level: Option<Level>,
        to: Continuation,
    ) -> Result<(), Halt> {
        let def = &self.inputs.program.defs[def];
        let Some(function) = def.body else {
            let error =
                Diagnostic::new(format!("`{}` is `extern`, so it cannot be compiled", def.name))
                    .label(self.residual.builder.span, "needed here")
                    .label(def.span, "it has no body")
                    .hint(
                        "give it a body: `extern` stands for a client that only analysis can play",
                    );
            return Err(Halt::Refused(error));
        };
        self.saturate(Code { function, level, enclosing: None, applied: 0 }, &[Partial::UNIT], to)
    }

    fn close(&mut self, function: ExprId, scope: Activation) -> Partial {
        let facts = self.inputs.functions.function(function);
        let captured: Fields =
            facts.captured.iter().map(|&local| self.bindings[&(scope, local)]).collect();
        let level = self.definition_levels.get(&scope).copied();
        let enclosing = level.filter(|_| facts.names_enclosing_group);
        let captured = self.residual.values.tuple(&captured);
        self.closure(Code { function, level: None, enclosing, applied: 0 }, &[captured])
    }

    /// Evaluates the name of a `let rec`, whose closure may be one of several levels.
    fn local_function(&mut self, bound: Partial, group: GroupId, how: Use) -> Vec<Arrival> {
        let mut closures = Vec::new();
        for (block, case) in self.residual.split(bound) {
            self.residual.builder.current = block;
            let Some(code) = self.residual.values.code(case) else { continue };
            match self.level_at(group, how, code.level) {
                None => _ = self.residual.builder.fault(FaultKind::OutOfFuel),
                level => {
                    let captured = self.residual.values.fields(case)[0];
                    closures.push((block, self.closure(Code { level, ..code }, &[captured])));
                }
            }
        }
        closures
    }

    pub(super) fn choose_branch(
        &mut self,
        conditions: &[Arrival],
        bodies: [ExprId; 2],
        scope: Activation,
        to: Continuation,
    ) {
        let mut entries = [Vec::new(), Vec::new()];
        for &(block, value) in conditions {
            self.residual.builder.current = block;
            if let Some(flag) = self.residual.values.as_number(value) {
                let fork = self.residual.builder.branch_on(flag);
                entries[0].extend(fork.then);
                entries[1].extend(fork.otherwise);
            }
        }
        let mut paths = Vec::new();
        for (blocks, body) in entries.iter().zip(bodies).filter(|(blocks, _)| !blocks.is_empty()) {
            self.residual.builder.join(blocks);
            paths.push((self.residual.builder.current, Step::Evaluate(body, scope)));
        }
        self.residual.meter.profile.note_test(scope, paths.len());
        self.fork(paths, to);
    }
}
