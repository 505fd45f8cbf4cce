//! What each expression computes, as a term over the values that only a call can tell.
//!
//! Two expressions with one term have one value, within a call and the functions made in it. Path
//! conditions are facts about terms, so they pass through `let`s, patterns and small predicates.

use super::scalars::Sort;
use super::value::{Shape, TextId};
use crate::range::literal;
use cranelift_entity::packed_option::PackedOption;
use cranelift_entity::{EntitySet, PrimaryMap, SecondaryMap, entity_impl};
use rustc_hash::FxHashMap;
use smallvec::{SmallVec, smallvec};
use sysr_frontend::core::Access;
use sysr_frontend::core::{
    Arithmetic, ConstructorId, ExprId, ExprKind, GlobalId, GlobalKind, LocalId, NumberType, Order,
    Pattern, PatternId, Primitive, Program, Type, VecOp,
};

/// A predicate with more parts than this is only called, and teaches its caller nothing.
const LARGEST_PREDICATE: u32 = 120;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct TermId(u32);
entity_impl!(TermId);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Term {
    Scalar(Sort, i128),
    /// A shape with no parts.
    Bare(Shape),
    /// A parameter, or a variable that several alternatives bind.
    Variable(LocalId),
    /// A `param`.
    Setting(GlobalId),
    /// A call, an effect, or a new function or datum.
    Opaque(ExprId),
    /// Its only order is `<`.
    Operation(Primitive, SmallVec<[TermId; 3]>),
    Part(TermId, Shape, usize),
    Is(TermId, ConstructorId),
    Choice([TermId; 3]),
}

pub(super) struct Terms<'p> {
    program: &'p Program,
    resizes_packet: bool,
    terms: PrimaryMap<TermId, Term>,
    ids: FxHashMap<Term, TermId>,
    text_ids: FxHashMap<&'p [u8], TextId>,
    pub(super) texts: PrimaryMap<TextId, &'p [u8]>,
    of_exprs: SecondaryMap<ExprId, PackedOption<TermId>>,
    of_locals: SecondaryMap<LocalId, PackedOption<TermId>>,
    /// What each pattern is matched against.
    of_patterns: SecondaryMap<PatternId, PackedOption<TermId>>,
    /// For each alternative of an arm, whether it matches.
    tests: FxHashMap<PatternId, TermId>,
    /// Those that can be a number that nothing else was.
    computed: EntitySet<TermId>,
    /// Every number that is written, in order.
    pub(super) literals: Vec<i128>,
    /// The first variable that was bound to each.
    pub(super) names: FxHashMap<TermId, LocalId>,
}

impl std::ops::Index<TermId> for Terms<'_> {
    type Output = Term;

    fn index(&self, id: TermId) -> &Term {
        &self.terms[id]
    }
}

impl<'p> Terms<'p> {
    pub(super) fn of(program: &'p Program) -> Self {
        let (terms, ids, text_ids, texts, of_exprs, of_locals, of_patterns, tests, computed, names) =
            Default::default();
        let mut this = Self {
            program,
            resizes_packet: program.has_primitive(|it| it.packet_length == Access::Changes),
            terms,
            ids,
            text_ids,
            texts,
            of_exprs,
            of_locals,
            of_patterns,
            tests,
            computed,
            literals: Vec::new(),
            names,
        };
        super::roots(program).for_each(|root| _ = this.expr(root));
        let number = |term: &Term| {
            if let Term::Scalar(Sort::Number(_), it) = *term { Some(it) } else { None }
        };
        this.literals = this.terms.values().filter_map(number).collect();
        this.literals.sort_unstable();
        this
    }

    pub(super) fn of_expr(&self, id: ExprId) -> TermId {
        self.of_exprs[id].expect("every body was walked")
    }

    pub(super) fn of_local(&self, id: LocalId) -> TermId {
        self.of_locals[id].expect("a variable is in scope")
    }

    pub(super) fn of_pattern(&self, id: PatternId) -> TermId {
        self.of_patterns[id].expect("every body was walked")
    }

    pub(super) fn test(&self, alternative: PatternId) -> TermId {
        self.tests[&alternative]
    }

    pub(super) fn is_computed(&self, id: TermId) -> bool {
        self.computed.contains(id)
    }

    /// The term of a comparison, if the program makes it anywhere.
    pub(super) fn comparison(&self, how: Primitive, a: TermId, b: TermId) -> Option<TermId> {
        self.ids.get(&Term::Operation(how, smallvec![a, b])).copied()
    }

    fn add(&mut self, term: Term) -> TermId {
        if let Some(&id) = self.ids.get(&term) {
            return id;
        }
        let is_computed = match &term {
            Term::Operation(..) => true,
            Term::Choice([_, then, otherwise]) => {
                self.is_computed(*then) || self.is_computed(*otherwise)
            }
            _ => false,
        };
        let id = self.terms.push(term.clone());
        self.computed.extend(is_computed.then_some(id));
        self.ids.insert(term, id);
        id
    }

    fn truth(&mut self, truth: bool) -> TermId {
        self.add(Term::Scalar(Sort::Bool, truth.into()))
    }

    fn operation(&mut self, primitive: Primitive, operands: &[TermId]) -> TermId {
        let (primitive, operands) = match (primitive, operands) {
            (Primitive::Order(Order::Greater, ty), &[a, b]) => {
                (Primitive::Order(Order::Less, ty), smallvec![b, a])
            }
            (Primitive::Order(Order::LessOrEqual, ty), &[a, b])
            | (Primitive::Order(Order::GreaterOrEqual, ty), &[b, a]) => {
                let opposite = self.operation(Primitive::Order(Order::Less, ty), &[b, a]);
                (Primitive::Not, smallvec![opposite])
            }
            _ => (primitive, operands.into()),
        };
        self.add(Term::Operation(primitive, operands))
    }

    fn part(&mut self, whole: TermId, shape: Shape, index: usize) -> TermId {
        if let Term::Opaque(id) = self.terms[whole] {
            match &self.program.exprs[id].kind {
                ExprKind::Tuple(parts) => return self.of_expr(parts[index]),
                ExprKind::Construct(constructor, parts) if shape == Shape::Data(*constructor) => {
                    return self.of_expr(parts[index]);
                }
                _ => {}
            }
        }
        self.add(Term::Part(whole, shape, index))
    }

    fn bind(&mut self, local: LocalId, term: TermId) {
        self.of_locals[local] = term.into();
        self.names.entry(term).or_insert(local);
    }

    fn variable(&mut self, local: LocalId) {
        let term = self.add(Term::Variable(local));
        self.bind(local, term);
    }

    fn expr(&mut self, id: ExprId) -> TermId {
        let program = self.program;
        let kind = &program.exprs[id].kind;
        let operands: SmallVec<[_; 3]> =
            (0..).map_while(|at| kind.strict_operand(at)).map(|it| self.expr(it)).collect();
        let term = match kind {
            ExprKind::Number(ty, bits) => self.number(*ty, literal(*ty, *bits)),
            ExprKind::Bool(truth) => self.truth(*truth),
            ExprKind::Text(bytes) => self.text(bytes),
            ExprKind::Local(local) => self.of_local(*local),
            ExprKind::Lambda(parameter, body) => {
                self.variable(*parameter);
                self.expr(*body);
                self.add(Term::Opaque(id))
            }
            ExprKind::Apply(..) => self.predicate(id).unwrap_or_else(|| self.add(Term::Opaque(id))),
            ExprKind::Let { pattern, body, .. } => {
                self.pattern(*pattern, operands[0], false, &mut Vec::new());
                self.expr(*body)
            }
            ExprKind::LetRec { value, body, .. } => {
                self.expr(*value);
                self.expr(*body)
            }
            ExprKind::If { then, otherwise, .. } => {
                let choice = [operands[0], self.expr(*then), self.expr(*otherwise)];
                self.add(Term::Choice(choice))
            }
            ExprKind::Match { arms, .. } => {
                let mut cases = Vec::new();
                for arm in arms {
                    for &pattern in &arm.patterns {
                        let mut tests = Vec::new();
                        self.pattern(pattern, operands[0], arm.patterns.len() > 1, &mut tests);
                        let test = self.all_of(tests);
                        self.tests.insert(pattern, test);
                    }
                    let body = self.expr(arm.body);
                    cases.extend(arm.patterns.iter().map(|pattern| (self.tests[pattern], body)));
                }
                let last = cases.pop().map_or_else(|| self.add(Term::Opaque(id)), |last| last.1);
                (cases.into_iter().rev())
                    .fold(last, |rest, (test, body)| self.add(Term::Choice([test, body, rest])))
            }
            ExprKind::Tuple(parts) if parts.is_empty() => self.add(Term::Bare(Shape::Tuple(0))),
            ExprKind::Construct(constructor, parts) if parts.is_empty() => {
                self.add(Term::Bare(Shape::Data(*constructor)))
            }
            ExprKind::Field { constructor, index, .. } => {
                self.part(operands[0], Shape::Data(*constructor), *index)
            }
            ExprKind::Primitive(primitive, _) if is_term(*primitive, self.resizes_packet) => {
                self.operation(*primitive, &operands)
            }
            ExprKind::Read(global) if program.globals[*global].kind == GlobalKind::Param => {
                self.add(Term::Setting(*global))
            }
            _ => self.add(Term::Opaque(id)),
        };
        self.of_exprs[id] = term.into();
        term
    }

    fn number(&mut self, ty: NumberType, value: i128) -> TermId {
        self.add(Term::Scalar(Sort::Number(ty), value))
    }

    fn text(&mut self, bytes: &'p [u8]) -> TermId {
        let id = *self.text_ids.entry(bytes).or_insert_with(|| self.texts.push(bytes));
        self.add(Term::Bare(Shape::Text(id)))
    }

    /// Each test may rely on those before it.
    fn all_of(&mut self, tests: Vec<TermId>) -> TermId {
        let no = self.truth(false);
        let all =
            tests.into_iter().rev().reduce(|rest, test| self.add(Term::Choice([test, rest, no])));
        all.unwrap_or_else(|| self.truth(true))
    }

    fn pattern(&mut self, id: PatternId, subject: TermId, shared: bool, tests: &mut Vec<TermId>) {
        self.of_patterns[id] = subject.into();
        let program = self.program;
        match &program.patterns[id] {
            Pattern::Wildcard => {}
            Pattern::Bind(local) if shared => self.variable(*local),
            Pattern::Bind(local) => self.bind(*local, subject),
            Pattern::Number(ty, bits) => {
                let wanted = self.number(*ty, literal(*ty, *bits));
                tests.push(self.operation(Primitive::Equal, &[subject, wanted]));
            }
            Pattern::Bool(true) => tests.push(subject),
            Pattern::Bool(false) => tests.push(self.operation(Primitive::Not, &[subject])),
            Pattern::Text(bytes) => {
                let wanted = self.text(bytes);
                tests.push(self.operation(Primitive::Equal, &[subject, wanted]));
            }
            Pattern::Suc(inner) => {
                let nat = NumberType::Nat;
                let [zero, one] = [0, 1].map(|value| self.number(nat, value));
                tests.push(self.operation(Primitive::Order(Order::Less, nat), &[zero, subject]));
                let less = Primitive::Arithmetic(Arithmetic::Subtract, nat);
                let predecessor = self.operation(less, &[subject, one]);
                self.pattern(*inner, predecessor, shared, tests);
            }
            pattern @ (Pattern::Tuple(parts) | Pattern::Construct(_, parts)) => {
                if let Pattern::Construct(constructor, _) = *pattern
                    && program.data[program.constructors[constructor].data].constructors.len() > 1
                {
                    tests.push(self.add(Term::Is(subject, constructor)));
                }
                for (index, &inner) in parts.iter().enumerate() {
                    let part = self.part(subject, shape_of(pattern), index);
                    self.pattern(inner, part, shared, tests);
                }
            }
        }
    }

    /// The term of a call, if it is of a small predicate that calls nothing but others.
    fn predicate(&mut self, call: ExprId) -> Option<TermId> {
        let (program, mut head, mut arguments) = (self.program, call, Vec::new());
        if program.types[program.exprs[call].ty] != Type::Bool {
            return None;
        }
        while let ExprKind::Apply(function, argument) = program.exprs[head].kind {
            arguments.push(self.of_expr(argument));
            head = function;
        }
        let ExprKind::Def(def) = program.exprs[head].kind else { return None };
        let (parameters, body) = program.parameters_and_body(program.defs[def].body?);
        let body = self.of_exprs[body].expand()?;
        if parameters.len() != arguments.len() || matches!(self.terms[body], Term::Variable(_)) {
            return None;
        }
        let given: Vec<_> = parameters.into_iter().zip(arguments.into_iter().rev()).collect();
        self.substituted(body, &given, &mut { LARGEST_PREDICATE })
    }

    fn substituted(
        &mut self,
        id: TermId,
        given: &[(LocalId, TermId)],
        room: &mut u32,
    ) -> Option<TermId> {
        *room = room.checked_sub(1)?;
        let term = self.terms[id].clone();
        let mut inner = |id| self.substituted(id, given, room);
        let term = match term {
            Term::Scalar(..) | Term::Bare(_) | Term::Setting(_) => return Some(id),
            Term::Variable(local) => return Some(given.iter().find(|it| it.0 == local)?.1),
            Term::Opaque(_) => return None,
            Term::Operation(primitive, operands) => {
                Term::Operation(primitive, operands.into_iter().map(inner).collect::<Option<_>>()?)
            }
            Term::Part(whole, shape, index) => {
                let whole = inner(whole)?;
                return Some(self.part(whole, shape, index));
            }
            Term::Is(whole, constructor) => Term::Is(inner(whole)?, constructor),
            Term::Choice([a, b, c]) => Term::Choice([inner(a)?, inner(b)?, inner(c)?]),
        };
        Some(self.add(term))
    }
}

/// Of a tuple's or a constructor's pattern.
pub(super) fn shape_of(pattern: &Pattern) -> Shape {
    match pattern {
        Pattern::Construct(constructor, _) => Shape::Data(*constructor),
        Pattern::Tuple(parts) => Shape::Tuple(parts.len() as u32),
        _ => unreachable!("this pattern has no parts"),
    }
}

/// Whether its operands decide its value, whatever has happened in between. A packet is known
/// only by its length, which counts as an operand while nothing can change it.
fn is_term(primitive: Primitive, resizes_packet: bool) -> bool {
    let mut effects = primitive.effects();
    if !resizes_packet {
        effects.packet_length = Access::None;
    }
    // The analysis keeps nothing of what these give.
    let is_lost =
        matches!(primitive, Primitive::Assert | Primitive::StrAppend(_) | Primitive::Str(_));
    // Like other new data, these are known by where they were made.
    let is_datum =
        matches!(primitive, Primitive::Vec(VecOp::Fill(_) | VecOp::FillLike | VecOp::Set));
    effects.is_pure() && !is_lost && !is_datum
}
