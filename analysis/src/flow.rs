//! Which lambdas each value may hold.
//!
//! All the calls of a function count as one, and a tuple or a constructor holds whatever any of its
//! fields does. So the answer may name too many lambdas, and never too few.

use rustc_hash::{FxHashMap, FxHashSet};
use sysr_frontend::core::{ExprId, ExprKind, GlobalId, LocalId, Pattern, PatternId, Program};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Holder {
    Expr(ExprId),
    Local(LocalId),
    Global(GlobalId),
}

#[derive(Default)]
pub(crate) struct Flow {
    held: FxHashMap<Holder, FxHashSet<ExprId>>,
    /// Where each holder's value goes.
    sinks: FxHashMap<Holder, Vec<Holder>>,
    /// The argument and the result of each call, by its function.
    calls: FxHashMap<Holder, Vec<(Holder, Holder)>>,
    /// Lambdas that have reached a holder, and not yet gone on from it.
    pending: Vec<(Holder, ExprId)>,
}

impl Flow {
    pub(crate) fn of(program: &Program) -> Self {
        let mut flow = Self::default();
        program.exprs.keys().for_each(|id| flow.connect_expr(program, id));
        for (id, global) in &program.globals {
            flow.connect(Holder::Expr(global.initial), Holder::Global(id));
        }
        while let Some((holder, lambda)) = flow.pending.pop() {
            if !flow.held.entry(holder).or_default().insert(lambda) {
                continue;
            }
            let sinks = flow.sinks.get(&holder).into_iter().flatten();
            flow.pending.extend(sinks.map(|&sink| (sink, lambda)));
            let ExprKind::Lambda(parameter, body) = program.exprs[lambda].kind else { continue };
            for (argument, result) in flow.calls.get(&holder).cloned().unwrap_or_default() {
                flow.connect(argument, Holder::Local(parameter));
                flow.connect(Holder::Expr(body), result);
            }
        }
        flow
    }

    pub(crate) fn lambdas_in(&self, local: LocalId) -> impl Iterator<Item = ExprId> {
        self.held.get(&Holder::Local(local)).into_iter().flatten().copied()
    }

    fn connect(&mut self, source: Holder, sink: Holder) {
        self.sinks.entry(source).or_default().push(sink);
        let held = self.held.get(&source).into_iter().flatten();
        self.pending.extend(held.map(|&lambda| (sink, lambda)));
    }

    fn connect_pattern(&mut self, program: &Program, value: ExprId, pattern: PatternId) {
        match &program.patterns[pattern] {
            Pattern::Bind(local) => self.connect(Holder::Expr(value), Holder::Local(*local)),
            Pattern::Tuple(parts) | Pattern::Construct(_, parts) => {
                parts.iter().for_each(|&part| self.connect_pattern(program, value, part))
            }
            Pattern::Wildcard
            | Pattern::Suc(_)
            | Pattern::Number(..)
            | Pattern::Bool(_)
            | Pattern::Text(_) => {}
        }
    }

    fn connect_expr(&mut self, program: &Program, id: ExprId) {
        use Holder::{Expr, Global, Local};
        let (here, kind) = (Expr(id), &program.exprs[id].kind);
        match *kind {
            ExprKind::Lambda(..) => self.pending.push((here, id)),
            ExprKind::Local(local) | ExprKind::RecursiveLocal(local, ..) => {
                self.connect(Local(local), here)
            }
            ExprKind::Def(def) | ExprKind::RecursiveDef(def, _) => {
                program.defs[def].body.into_iter().for_each(|body| self.connect(Expr(body), here))
            }
            ExprKind::Apply(function, argument) => {
                self.calls.entry(Expr(function)).or_default().push((Expr(argument), here))
            }
            ExprKind::Let { pattern, value, body } => {
                self.connect_pattern(program, value, pattern);
                self.connect(Expr(body), here);
            }
            ExprKind::LetRec { name, value, body, .. } => {
                self.connect(Expr(value), Local(name));
                self.connect(Expr(body), here);
            }
            ExprKind::Match { subject, ref arms } => {
                for arm in arms {
                    arm.patterns
                        .iter()
                        .for_each(|&each| self.connect_pattern(program, subject, each));
                    self.connect(Expr(arm.body), here);
                }
            }
            ExprKind::Read(global) => self.connect(Global(global), here),
            ExprKind::Write(global, value) => self.connect(Expr(value), Global(global)),
            // It may call any function among its operands, on anything among them.
            ExprKind::Primitive(_, ref operands) => {
                operands.iter().for_each(|&operand| self.connect(Expr(operand), here));
                self.calls.entry(here).or_default().push((here, here));
            }
            _ => kind.each_child(|child| self.connect(Expr(child), here)),
        }
    }
}
