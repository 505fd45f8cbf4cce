//! Symbolic execution. Each path carries the facts that hold on it, and a path that faults ends.

use super::linear::{Atom, Facts, Linear, Maximum};
use super::low_bits::Clearing;
use super::recursion::Event;
use super::value::{Built, Closure, Code, Measured, Norm, Scope, Unknown, is_on_spine};
use crate::Functions;
use crate::demand::Facts as Ranges;
use crate::range::{Bounds, literal};
use cranelift_entity::{EntityRef, EntitySet};
use rustc_hash::FxHashMap;
use std::rc::Rc;
use sysr_frontend::Span;
use sysr_frontend::core::{
    BufOp, ConstructorId, DefId, Expr, ExprId, ExprKind, GroupId, PACKET_WINDOW, Primitive,
    Program, Use,
};

/// The analysis has used up its allowance of work.
pub(super) struct GaveUp;

/// Which of a recursion's numbers are followed from call to call.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Tracking {
    All,
    /// For a second try, since the work grows fast with the count of variables.
    Counters,
}

#[derive(Clone)]
pub(super) struct Outcome {
    pub(super) facts: Facts,
    pub(super) value: Measured,
}

pub(super) type Outcomes = Result<Vec<Outcome>, GaveUp>;

pub(super) fn only(facts: &Facts, value: Measured) -> Outcomes {
    Ok(vec![Outcome { facts: facts.clone(), value }])
}

pub(super) struct Executor<'p> {
    pub(super) program: &'p Program,
    pub(super) functions: &'p Functions,
    /// The definitions that name a recursive function, directly or through others.
    pub(super) recursive: &'p EntitySet<DefId>,
    pub(super) work: u64,
    allowance: u64,
    atoms: usize,
    /// For the atoms that stand for parameters.
    pub(super) names: FxHashMap<Atom, String>,
    /// The same unknown always has the same parts. A tuple has no constructor.
    pub(super) parts: FxHashMap<(Unknown, Option<ConstructorId>), Vec<Measured>>,
    /// For the words that are an atom of their own.
    pub(super) clearings: FxHashMap<Linear, Clearing>,
    /// Where the program makes no packets, every packet is the hook's, wherever it has been kept.
    pub(super) only_packet_length: Option<Linear>,
    /// How many paths are waiting to go through the code that is being executed.
    pub(super) width: usize,
    /// How many evaluations wait on the native stack.
    depth: usize,
    pub(super) visits: usize,
    pub(super) log: Vec<Event>,
    /// A group whose every parameter is to be a variable, with nothing assumed of it.
    pub(super) generalised: Option<GroupId>,
    /// Termination alone needs no bounds on depth, and is much quicker without.
    pub(super) wants_depth: bool,
    pub(super) tracking: Tracking,
    /// Where the application that is being executed is.
    pub(super) call_site: Option<Span>,
    /// What holds in every run from an entry point, which is of no use for other arguments.
    pub(super) ranges: Option<&'p Ranges<'p>>,
}

impl<'p> Executor<'p> {
    /// Also returns the facts that always hold.
    pub(super) fn new(
        program: &'p Program,
        functions: &'p Functions,
        recursive: &'p EntitySet<DefId>,
        allowance: u64,
    ) -> (Self, Facts) {
        let (names, parts, clearings, only_packet_length, log) = Default::default();
        let mut executor = Self {
            program,
            functions,
            recursive,
            work: 0,
            allowance,
            atoms: 0,
            names,
            parts,
            clearings,
            only_packet_length,
            width: 1,
            depth: 0,
            visits: 0,
            log,
            generalised: None,
            wants_depth: false,
            tracking: Tracking::All,
            call_site: None,
            ranges: None,
        };
        let makes_packet = |expr: &Expr| {
            matches!(expr.kind, ExprKind::Primitive(Primitive::Buf(BufOp::AsPacket), _))
        };
        if program.exprs.values().any(makes_packet) {
            return (executor, Facts::default());
        }
        let length = executor.atom();
        executor.names.insert(length, "Packet.len".to_owned());
        executor.only_packet_length = Some(length.into());
        let facts = between(&Facts::default(), &length.into(), 0, PACKET_WINDOW.into());
        (executor, facts)
    }

    pub(super) fn spend(&mut self) -> Result<(), GaveUp> {
        self.work += 1;
        if self.work > self.allowance { Err(GaveUp) } else { Ok(()) }
    }

    pub(super) fn atom(&mut self) -> Atom {
        self.atoms += 1;
        Atom::new(self.atoms - 1)
    }

    pub(super) fn unknown(&mut self) -> Unknown {
        let [first, ..] = Norm::ALL.map(|_| self.atom());
        Unknown(first)
    }

    pub(super) fn anything(&mut self, facts: &Facts) -> Outcomes {
        only(facts, Measured::Unknown(self.unknown()))
    }

    pub(super) fn most(&mut self, facts: &Facts, term: &Linear) -> Option<i128> {
        match facts.maximum(term, &mut self.work) {
            Maximum::At(most) => Some(most),
            _ => None,
        }
    }

    pub(super) fn least(&mut self, facts: &Facts, term: &Linear) -> Option<i128> {
        self.most(facts, &term.negated()).map(|most| -most)
    }

    pub(super) fn build(&mut self, constructor: ConstructorId, fields: Vec<Measured>) -> Measured {
        let (mut size, mut spine) = (Linear::from(1), Linear::from(1));
        for (position, field) in fields.iter().enumerate() {
            size = size.plus(&field.norm(Norm::Size));
            if is_on_spine(self.program, constructor, position) {
                spine = spine.plus(&field.norm(Norm::Spine));
            }
        }
        let [size, spine] =
            [size, spine].map(|norm| norm.tame().unwrap_or_else(|| self.atom().into()));
        Measured::Built(Rc::new(Built { constructor, fields, size, spine }))
    }

    pub(super) fn closure(&mut self, code: Code, scope: &Scope) -> Measured {
        Measured::Closure(Rc::new(Closure {
            code,
            scope: scope.clone(),
            arguments: Vec::new(),
            born: self.atom(),
        }))
    }

    /// Goes on from each outcome. Where that would make too many paths, they are merged first.
    pub(super) fn then(
        &mut self,
        before: &Facts,
        outcomes: Vec<Outcome>,
        mut next: impl FnMut(&mut Self, Outcome) -> Outcomes,
    ) -> Outcomes {
        let outcomes = self.thinned(before, outcomes)?;
        let (width, mut all) = (self.width, Vec::new());
        self.width = width.saturating_mul(outcomes.len().max(1));
        for outcome in outcomes {
            all.extend(next(self, outcome)?);
        }
        self.width = width;
        Ok(all)
    }

    fn after(
        &mut self,
        expr: ExprId,
        scope: &Scope,
        facts: &Facts,
        next: impl FnMut(&mut Self, Outcome) -> Outcomes,
    ) -> Outcomes {
        let outcomes = self.evaluate(expr, scope, facts)?;
        self.deeper(|this| this.then(facts, outcomes, next))
    }

    /// Calls add the depths of definitions together, so no limit on the source bounds this one.
    fn deeper(&mut self, go: impl FnOnce(&mut Self) -> Outcomes) -> Outcomes {
        const DEEPEST: usize = 150_000;
        self.depth += 1;
        let outcomes = if self.depth > DEEPEST { Err(GaveUp) } else { go(self) };
        self.depth -= 1;
        outcomes
    }

    /// Evaluates the operands that are not `done`, and then acts on all of them.
    fn with_operands(
        &mut self,
        operands: &[ExprId],
        done: &mut Vec<Measured>,
        (scope, facts): (&Scope, &Facts),
        act: &mut dyn FnMut(&mut Self, &[Measured], &Facts) -> Outcomes,
    ) -> Outcomes {
        let Some(&operand) = operands.get(done.len()) else { return act(self, done, facts) };
        self.after(operand, scope, facts, |this, Outcome { facts, value }| {
            // What it is given to may know its size only as a variable.
            let facts =
                this.sized(&facts, &value, &this.program.types[this.program.exprs[operand].ty]);
            done.push(value);
            let outcomes = this.with_operands(operands, done, (scope, &facts), act);
            done.pop();
            outcomes
        })
    }

    /// Adds a number's bounds, given with those of its type. `None` if the path cannot meet them.
    pub(super) fn confined(
        &mut self,
        mut facts: Facts,
        value: &Measured,
        bounds: Option<(Bounds, Bounds)>,
    ) -> Option<Facts> {
        let Some(((low, high), (least, most))) = bounds else { return Some(facts) };
        let number = value.norm(Norm::Number);
        // A bound near the end of an exact type says only that there was no overflow.
        let is_useful = |bound: i128, end| bound != end && bound.unsigned_abs() < 1 << 62;
        let below = is_useful(low, least).then(|| number.offset(-low));
        let above = is_useful(high, most).then(|| number.negated().offset(high));
        for fact in below.into_iter().chain(above) {
            if !facts.imply(&fact, &mut self.work) {
                facts = facts.assuming(fact, &mut self.work)?;
            }
        }
        Some(facts)
    }

    pub(super) fn evaluate(&mut self, id: ExprId, scope: &Scope, facts: &Facts) -> Outcomes {
        let reduce = |this: &mut Self| this.reduce(id, scope, facts);
        let Some(ranges) = self.ranges else { return self.deeper(reduce) };
        if !ranges.reaches(id) {
            return Ok(Vec::new());
        }
        // Only these can give a number that execution knows nothing of.
        let bounds = match self.program.exprs[id].kind {
            ExprKind::Local(_)
            | ExprKind::Def(_)
            | ExprKind::Apply(..)
            | ExprKind::Field { .. } => ranges.bounds_of_expr(id),
            _ => None,
        };
        let outcomes = self.deeper(reduce)?.into_iter();
        let confined = |Outcome { facts, value }| {
            Some(Outcome { facts: self.confined(facts, &value, bounds)?, value })
        };
        Ok(outcomes.filter_map(confined).collect())
    }

    fn reduce(&mut self, id: ExprId, scope: &Scope, facts: &Facts) -> Outcomes {
        self.spend()?;
        let expr = &self.program.exprs[id];
        let mut on_operands =
            |operands: &[ExprId],
             act: &mut dyn FnMut(&mut Self, &[Measured], &Facts) -> Outcomes| {
                self.with_operands(operands, &mut Vec::new(), (scope, facts), act)
            };
        match &expr.kind {
            ExprKind::Number(ty, bits) => only(facts, Measured::constant(literal(*ty, *bits))),
            ExprKind::Bool(holds) => only(facts, Measured::constant((*holds).into())),
            ExprKind::Text(bytes) => only(facts, Measured::constant(bytes.len() as i128)),
            ExprKind::Local(local) => only(facts, scope.value(*local)),
            ExprKind::Def(def) => self.definition(*def, facts),
            ExprKind::RecursiveDef(def, how) => {
                let (group, member) = self.membership(*def).expect("it is recursive");
                self.call_site = Some(expr.span);
                self.recursive_name((group, member), *how, scope, &Scope::default(), facts)
            }
            ExprKind::RecursiveLocal(local, group, how) => {
                // A `let rec` binds its name to a closure that only carries the scope.
                let home =
                    if let (Use::Outer(_), Measured::Closure(bound)) = (how, scope.value(*local)) {
                        bound.scope.clone()
                    } else {
                        Scope::default()
                    };
                self.recursive_name(
                    (*group, 0),
                    *how,
                    scope,
                    &home.with(*local, Measured::unit()),
                    facts,
                )
            }
            ExprKind::Lambda(..) => only(facts, self.closure(Code::Plain(id), scope)),
            ExprKind::Apply(function, argument) => {
                on_operands(&[*function, *argument], &mut |this, operands, facts| {
                    this.call_site = Some(expr.span);
                    this.apply(&operands[0], operands[1].clone(), facts)
                })
            }
            ExprKind::Let { pattern, value, body } => {
                self.after(*value, scope, facts, |this, bound| {
                    this.choose_arm(bound, &[(&[*pattern], *body)], scope)
                })
            }
            ExprKind::LetRec { name, value, body, .. } => {
                let scope = scope.with(*name, self.closure(Code::Plain(*value), scope));
                self.evaluate(*body, &scope, facts)
            }
            ExprKind::If { condition, then, otherwise } => {
                self.after(*condition, scope, facts, |this, outcome| {
                    let mut outcomes = Vec::new();
                    let flag = outcome.value.norm(Norm::Number);
                    for (fact, body) in [(flag.offset(-1), *then), (flag.negated(), *otherwise)] {
                        if let Some(facts) = outcome.facts.assuming(fact, &mut this.work) {
                            outcomes.extend(this.evaluate(body, scope, &facts)?);
                        }
                    }
                    Ok(outcomes)
                })
            }
            ExprKind::Match { subject, arms } => {
                let arms: Vec<_> = arms.iter().map(|arm| (&arm.patterns[..], arm.body)).collect();
                self.after(*subject, scope, facts, |this, subject| {
                    this.choose_arm(subject, &arms, scope)
                })
            }
            ExprKind::Tuple(items) => on_operands(items, &mut |_, items, facts| {
                only(facts, Measured::Tuple(items.into()))
            }),
            ExprKind::Construct(constructor, fields) => {
                on_operands(fields, &mut |this, fields, facts| {
                    only(facts, this.build(*constructor, fields.into()))
                })
            }
            ExprKind::Field { record, constructor, index } => {
                on_operands(&[*record], &mut |this, record, facts| {
                    let fields = this.fields_as(&record[0], *constructor, facts);
                    Ok(Vec::from_iter(
                        fields.map(|(facts, fields)| Outcome {
                            facts,
                            value: fields[*index].clone(),
                        }),
                    ))
                })
            }
            ExprKind::Primitive(primitive, operands) => {
                on_operands(operands, &mut |this, values, facts| {
                    this.primitive(*primitive, operands, values, facts)
                })
            }
            ExprKind::Map(_) | ExprKind::Read(_) => self.anything(facts),
            ExprKind::Write(_, value) => on_operands(&[*value], &mut |this, value, facts| {
                this.explore(&value[0], facts)?;
                only(facts, Measured::unit())
            }),
            ExprKind::Fault(_) => Ok(Vec::new()),
        }
    }
}

pub(super) fn between(facts: &Facts, term: &Linear, low: i128, high: i128) -> Facts {
    facts.with(term.offset(-low)).with(term.negated().offset(high))
}

pub(super) fn equal(facts: &Facts, a: &Linear, b: &Linear) -> Facts {
    between(facts, &a.minus(b), 0, 0)
}
