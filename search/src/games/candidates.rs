//! Guesses at what always holds of the globals when the client has control.

use super::machine::{Machine, State};
use super::value::Symbolic;
use crate::solver::Term;
use cranelift_entity::EntityRef;
use rustc_hash::FxHashSet;
use std::collections::BTreeSet;
use std::mem;
use std::rc::Rc;
use sysr_analysis::each_reachable;
use sysr_frontend::core::{
    ExprId, ExprKind, GlobalId, NumberType, Order, Primitive, Program, Type,
};

#[derive(Clone, Copy)]
enum Claim {
    Holds(ExprId),
    AtMost(NumberType, ExprId, ExprId),
    NotNegative(ExprId),
    /// A call that finds the lock so leaves it so, and leaves the global as it was.
    Locks {
        lock: GlobalId,
        when: bool,
        global: GlobalId,
    },
}

pub(super) struct Candidate {
    claim: Claim,
    pub globals: Vec<GlobalId>,
}

/// The globals of an expression that has no variable, call or effect.
fn globals_of_plain(program: &Program, expr: ExprId, globals: &mut Vec<GlobalId>) -> bool {
    let kind = &program.exprs[expr].kind;
    let mut is_plain = match kind {
        ExprKind::Read(global) => {
            globals.push(*global);
            true
        }
        ExprKind::Def(def) => {
            program.defs[*def].body.is_some_and(|body| globals_of_plain(program, body, globals))
        }
        ExprKind::Number(..)
        | ExprKind::Bool(_)
        | ExprKind::Text(_)
        | ExprKind::If { .. }
        | ExprKind::Tuple(_)
        | ExprKind::Construct(..)
        | ExprKind::Field { .. }
        | ExprKind::Primitive(..) => true,
        _ => false,
    };
    kind.each_child(|child| is_plain = is_plain && globals_of_plain(program, child, globals));
    is_plain
}

/// What a definition asserts of the globals, and each order between the numbers that it names or
/// compares with.
fn claims_in(program: &Program, body: ExprId, claims: &mut Vec<Claim>) {
    let (mut pending, mut numbers, mut seen) = (vec![body], Vec::new(), FxHashSet::default());
    while let Some(id) = pending.pop() {
        let kind = &program.exprs[id].kind;
        kind.each_child(|child| pending.push(child));
        let named = match kind {
            ExprKind::Primitive(Primitive::Assert, operands) => {
                claims.push(Claim::Holds(operands[0]));
                continue;
            }
            ExprKind::Primitive(Primitive::Order(..) | Primitive::Equal, operands) => &operands[..],
            ExprKind::Read(_) | ExprKind::Def(_) | ExprKind::Field { .. } => &[id],
            _ => continue,
        };
        for &id in named {
            let expr = &program.exprs[id];
            let text = &program.sources.file(expr.span.file).text;
            if let Type::Number(ty) = program.types[expr.ty]
                && globals_of_plain(program, id, &mut Vec::new())
                && seen.insert((ty, text.get(expr.span.start as usize..expr.span.end as usize)))
            {
                numbers.push((ty, id));
            }
        }
    }
    for &(ty, a) in &numbers {
        claims.extend((ty == NumberType::Int).then_some(Claim::NotNegative(a)));
        let others = numbers.iter().filter(|&&(own, b)| own == ty && a != b);
        claims.extend(others.map(|&(_, b)| Claim::AtMost(ty, a, b)));
    }
}

/// Each `bool` that a definition writes may guard each number or `bool` that it uses.
fn locks_in(program: &Program, body: ExprId, locks: &mut BTreeSet<(GlobalId, GlobalId)>) {
    let (mut flags, mut used) = (Vec::new(), Vec::new());
    each_reachable(program, Some(body), |expr, is_direct| {
        if let (ExprKind::Read(global) | ExprKind::Write(global, _), true) = (&expr.kind, is_direct)
        {
            let ty = &program.types[program.globals[*global].ty];
            used.extend(matches!(ty, Type::Bool | Type::Number(_)).then_some(*global));
            let is_flag = *ty == Type::Bool && matches!(expr.kind, ExprKind::Write(..));
            flags.extend(is_flag.then_some(*global));
        }
    });
    locks.extend(flags.iter().flat_map(|&lock| used.iter().map(move |&global| (lock, global))));
}

pub(super) fn guess(program: &Program) -> Vec<Candidate> {
    let (mut claims, mut locks) = (Vec::new(), BTreeSet::new());
    for body in program.defs.values().filter_map(|def| def.body) {
        let mut reads = false;
        each_reachable(program, Some(body), |expr, is_direct| {
            reads |= is_direct && matches!(expr.kind, ExprKind::Read(_))
        });
        if reads {
            claims_in(program, body, &mut claims);
        }
        locks_in(program, body, &mut locks);
    }
    for (lock, global) in locks {
        claims.extend([true, false].map(|when| Claim::Locks { lock, when, global }));
    }
    let candidate = |claim| {
        let parts = match claim {
            Claim::Holds(only) | Claim::NotNegative(only) => vec![only],
            Claim::AtMost(_, a, b) => vec![a, b],
            Claim::Locks { lock, global, .. } => {
                return Some(Candidate { claim, globals: vec![lock, global] });
            }
        };
        let mut globals = Vec::new();
        let is_plain = parts.iter().all(|&part| globals_of_plain(program, part, &mut globals));
        (is_plain && !globals.is_empty()).then_some(Candidate { claim, globals })
    };
    claims.into_iter().filter_map(candidate).collect()
}

impl Candidate {
    /// Whether it speaks of a whole call, and not of one state.
    pub(super) fn is_relation(&self) -> bool {
        matches!(self.claim, Claim::Locks { .. })
    }

    /// Whether it holds of these globals, which were `before` when the call or the turn began. It
    /// does not where working that out faults.
    pub(super) fn on(
        &self,
        machine: &mut Machine,
        before: &[Symbolic],
        globals: &Rc<[Symbolic]>,
    ) -> Term {
        machine.state = State { guard: Term::TRUE, globals: globals.clone() };
        let endings = mem::take(&mut machine.endings);
        let holds = self.evaluate(machine, before).unwrap_or(Term::FALSE);
        machine.endings = endings;
        machine.terms.and(machine.state.guard, holds)
    }

    fn evaluate(&self, machine: &mut Machine, before: &[Symbolic]) -> Option<Term> {
        let mut term = |expr| match machine.evaluate_alone(expr)? {
            Symbolic::Scalar(term) => Some(term),
            _ => None,
        };
        let (ty, a, b) = match self.claim {
            Claim::Holds(condition) => return term(condition),
            Claim::AtMost(ty, a, b) => (ty, term(a)?, term(b)?),
            Claim::NotNegative(number) => (NumberType::Int, Term::FALSE, term(number)?),
            Claim::Locks { lock, when, global } => {
                let after = machine.state.globals.clone();
                let is_open =
                    machine.equal(&before[lock.index()], &Symbolic::Scalar(Term::truth(!when)));
                let [a, b] =
                    [lock, global].map(|it| machine.equal(&before[it.index()], &after[it.index()]));
                let is_kept = machine.terms.and(a, b);
                return Some(machine.terms.or(is_open, is_kept));
            }
        };
        Some(machine.terms.order(Order::LessOrEqual, ty, a, b))
    }
}
