//! Guesses at what always holds of the globals when the client has control.

use super::machine::{Machine, State};
use super::value::Value;
use crate::each_reachable;
use crate::solver::Term;
use rustc_hash::FxHashSet;
use std::mem;
use std::rc::Rc;
use sysr_frontend::core::{
    ExprId, ExprKind, GlobalId, NumberType, Order, Primitive, Program, Type,
};

#[derive(Clone, Copy)]
enum Claim {
    Holds(ExprId),
    AtMost(NumberType, ExprId, ExprId),
    NotNegative(ExprId),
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

pub(super) fn guess(program: &Program) -> Vec<Candidate> {
    let mut claims = Vec::new();
    for body in program.defs.values().filter_map(|def| def.body) {
        let mut reads = false;
        each_reachable(program, Some(body), |expr, is_direct| {
            reads |= is_direct && matches!(expr.kind, ExprKind::Read(_))
        });
        if reads {
            claims_in(program, body, &mut claims);
        }
    }
    let candidate = |claim| {
        let parts = match claim {
            Claim::Holds(only) | Claim::NotNegative(only) => vec![only],
            Claim::AtMost(_, a, b) => vec![a, b],
        };
        let mut globals = Vec::new();
        let is_plain = parts.iter().all(|&part| globals_of_plain(program, part, &mut globals));
        (is_plain && !globals.is_empty()).then_some(Candidate { claim, globals })
    };
    claims.into_iter().filter_map(candidate).collect()
}

impl Candidate {
    /// Whether it holds of these globals. It does not where working that out faults.
    pub(super) fn on(&self, machine: &mut Machine, globals: &Rc<[Value]>) -> Term {
        machine.state = State { guard: Term::TRUE, globals: globals.clone() };
        let endings = mem::take(&mut machine.endings);
        let holds = self.evaluate(machine).unwrap_or(Term::FALSE);
        machine.endings = endings;
        machine.terms.and(machine.state.guard, holds)
    }

    fn evaluate(&self, machine: &mut Machine) -> Option<Term> {
        let mut term = |expr| match machine.evaluate_alone(expr)? {
            Value::Scalar(term) => Some(term),
            _ => None,
        };
        let (ty, a, b) = match self.claim {
            Claim::Holds(condition) => return term(condition),
            Claim::AtMost(ty, a, b) => (ty, term(a)?, term(b)?),
            Claim::NotNegative(number) => (NumberType::Int, Term::FALSE, term(number)?),
        };
        Some(machine.terms.order(Order::LessOrEqual, ty, a, b))
    }
}
