//! Works out one activation, along all of its paths at once. `None` is a path that goes no further.

use super::Code;
use super::bulk::cut;
use super::cache::{CellId, Phase, Widening};
use super::path::Path;
use super::scalars::{Scalars, Sort, Stops};
use super::solver::{ActivationId, Solver, Visit};
use super::terms::{Term, TermId, shape_of};
use super::value::{Object, Shape, ValueSet};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use sysr_frontend::core::{
    Arithmetic, Arm, BufOp, ExprId, ExprKind, NumberType, Pattern, PatternId, Primitive, Type,
};

pub(super) struct Walk<'s, 'c> {
    pub(super) solver: &'s mut Solver<'c>,
    pub(super) code: &'c Code<'c>,
    pub(super) visit: Visit,
    pub(super) path: Path,
    /// The constants that have been compared with, where widening stops first.
    pub(super) stops: Vec<i128>,
    /// How much further the current question about a term may be followed.
    pub(super) effort: u32,
    /// By the term of a call that gives a `bool`: its argument's, and what that can be where the
    /// call gives `false` and where it gives `true`.
    pub(super) tested: FxHashMap<TermId, (TermId, [ValueSet; 2])>,
    /// Whether the current branch could have gone another way.
    in_undecided_branch: bool,
    written: Vec<CellId>,
}

impl<'s, 'c> Walk<'s, 'c> {
    /// Returns the cells that it wrote, in order. `before` is what the visit before returned.
    pub(super) fn through(
        solver: &'s mut Solver<'c>,
        visit: Visit,
        before: &[CellId],
    ) -> Vec<CellId> {
        let (code, (path, stops, effort, tested, in_undecided_branch, written)) =
            (solver.code, Default::default());
        let mut this =
            Self { solver, code, visit, path, stops, effort, tested, in_undecided_branch, written };
        this.body();
        this.written.sort_unstable();
        for &cell in before.iter().filter(|cell| this.written.binary_search(cell).is_err()) {
            let widening =
                Widening { writer: visit.activation, is_computed: false, stops: Stops::NONE };
            this.solver.cache.write(cell, &ValueSet::default(), widening);
        }
        this.written
    }

    fn is_recording(&self) -> bool {
        self.solver.cache.phase == Phase::Settled
    }

    fn body(&mut self) -> Option<()> {
        let activation = &self.solver.activations[self.visit.activation];
        let (code, mut body, result) = (self.code, activation.code, activation.result);
        if let ExprKind::Lambda(..) = code.program.exprs[body].kind {
            let lambda = &code.lambdas[body];
            for (at, &local) in [lambda.parameter].iter().chain(&*lambda.captured).enumerate() {
                let value = self.solver.cache.read(result.after(1 + at), self.visit).clone();
                let value = value.typed(code.program, code.program.locals[local].ty);
                let value = self.learn(code.terms.of_local(local), value)?;
                if at == 0 && self.is_recording() {
                    self.solver.solution.locals[local].add(&value);
                }
            }
            body = lambda.body;
        }
        let value = self.evaluate(body)?;
        self.write(result, code.terms.of_expr(body), &value);
        let (cells, parameter) = self.cells_of_test(self.visit.activation)?;
        for truth in [false, true] {
            let mark = self.path.mark();
            if self.suppose(code.terms.of_expr(body), truth).is_some() {
                let argument = self.current(parameter);
                self.write(cells.after(truth.into()), parameter, &argument);
            }
            self.path.go_back(mark);
        }
        Some(())
    }

    /// For a function that gives a `bool`: the cells for what its parameter is when it gives `false`
    /// and when it gives `true`, and that parameter's term.
    fn cells_of_test(&mut self, activation: ActivationId) -> Option<(CellId, TermId)> {
        let (program, lambda) = (self.code.program, self.solver.activations[activation].code);
        let ExprKind::Lambda(parameter, body) = program.exprs[lambda].kind else { return None };
        (program.types[program.exprs[body].ty] == Type::Bool).then_some(())?;
        Some((self.solver.cells(activation, lambda, 2)?, self.code.terms.of_local(parameter)))
    }

    pub(super) fn write(&mut self, cell: CellId, term: TermId, value: &ValueSet) {
        let (writer, is_computed) = (self.visit.activation, self.code.terms.is_computed(term));
        let stops = Stops { compared: &self.stops, literals: &self.code.terms.literals };
        self.solver.cache.write(cell, value, Widening { writer, is_computed, stops });
        self.written.push(cell);
    }

    /// Writes the values that terms have now to the cells of an expression.
    fn store(
        &mut self,
        id: ExprId,
        terms: impl ExactSizeIterator<Item = TermId>,
    ) -> Option<CellId> {
        let cells = self.solver.cells(self.visit.activation, id, terms.len())?;
        for (at, term) in terms.enumerate() {
            let value = self.current(term).or_none()?;
            self.write(cells.after(at), term, &value);
        }
        Some(cells)
    }

    fn evaluate(&mut self, mut id: ExprId) -> Option<ValueSet> {
        let Code { program, terms, .. } = self.code;
        // A run of `let`s is not nested, so that the calls in a long one are still followed at once.
        let mut lets = SmallVec::<[_; 8]>::new();
        self.solver.nesting += 1;
        let mut reduce = || loop {
            self.solver.step()?;
            if self.is_recording() {
                self.solver.solution.reached.insert(id);
            }
            let body = match program.exprs[id].kind {
                ExprKind::Let { pattern, value, body } => {
                    let value = self.evaluate(value)?;
                    self.bind(pattern, value).map(|()| body)?
                }
                ExprKind::LetRec { body, .. } => body,
                _ => return self.reduce(id),
            };
            lets.push(std::mem::replace(&mut id, body));
        };
        let value = reduce();
        self.solver.nesting -= 1;
        let value = self.learn(terms.of_expr(id), value?.typed(program, program.exprs[id].ty))?;
        if self.is_recording() {
            lets.into_iter().chain([id]).for_each(|id| self.solver.solution.values[id].add(&value));
        }
        Some(value)
    }

    fn reduce(&mut self, id: ExprId) -> Option<ValueSet> {
        let Code { program, terms, lambdas } = self.code;
        let kind = &program.exprs[id].kind;
        for operand in (0..).map_while(|at| kind.strict_operand(at)) {
            self.evaluate(operand)?;
        }
        let term_of = |operand: &ExprId| terms.of_expr(*operand);
        Some(match kind {
            ExprKind::Number(..) | ExprKind::Bool(_) | ExprKind::Text(_) | ExprKind::Local(_) => {
                self.current(term_of(&id))
            }
            ExprKind::Def(def) | ExprKind::RecursiveDef(def, _) => match program.defs[*def].body {
                None => ValueSet::unknown(),
                Some(body) if matches!(program.exprs[body].kind, ExprKind::Lambda(..)) => {
                    self.function(body, id)?
                }
                Some(body) => self.solver.definition(body, self.visit),
            },
            ExprKind::RecursiveLocal(name, ..) => self.function(lambdas.recursive[name], id)?,
            ExprKind::Lambda(..) => self.function(id, id)?,
            ExprKind::Apply(function, argument) => {
                self.apply(id, term_of(function), term_of(argument))?
            }
            ExprKind::Let { .. } | ExprKind::LetRec { .. } => unreachable!("these are not reduced"),
            ExprKind::If { condition, then, otherwise } => {
                self.branch(term_of(condition), *then, *otherwise)?
            }
            ExprKind::Match { subject, arms } => self.choose_arm(term_of(subject), arms)?,
            ExprKind::Tuple(parts) => self.build(id, Shape::Tuple(parts.len() as u32), parts)?,
            ExprKind::Construct(constructor, parts) => {
                self.build(id, Shape::Data(*constructor), parts)?
            }
            ExprKind::Field { record, constructor, index } => {
                let record = self.current(term_of(record));
                self.part(&record, Shape::Data(*constructor), *index)
            }
            ExprKind::Primitive(primitive, operands) => self.primitive(id, *primitive, operands)?,
            ExprKind::Map(_) | ExprKind::Read(_) => ValueSet::unknown(),
            ExprKind::Write(_, value) => {
                let cell = self.store(id, [term_of(value)].into_iter())?;
                self.solver.cache.escape(cell);
                ValueSet::unknown()
            }
            ExprKind::Fault(_) => return None,
        })
    }

    /// The function that the expression `id` makes of a lambda.
    fn function(&mut self, lambda: ExprId, id: ExprId) -> Option<ValueSet> {
        let Code { terms, lambdas, .. } = self.code;
        let captured = lambdas[lambda].captured.iter().map(|&local| terms.of_local(local));
        let cells = if captured.len() == 0 { None } else { Some(self.store(id, captured)?) };
        let function = Object { shape: Shape::Function(lambda), cells };
        if self.is_recording() {
            self.solver.solution.note_function(lambda, function);
        }
        Some(function.into())
    }

    fn build(&mut self, id: ExprId, shape: Shape, parts: &[ExprId]) -> Option<ValueSet> {
        let code = self.code;
        let parts = parts.iter().map(|&part| code.terms.of_expr(part));
        let cells = if parts.len() == 0 { None } else { Some(self.store(id, parts)?) };
        Some(Object { shape, cells }.into())
    }

    fn apply(&mut self, id: ExprId, function: TermId, argument: TermId) -> Option<ValueSet> {
        let (functions, cell) = (self.current(function), self.store(id, [argument].into_iter())?);
        let mut result = ValueSet { unknown: functions.unknown, ..ValueSet::default() };
        if functions.unknown {
            self.solver.cache.escape(cell);
        }
        let mut by_truth = (!functions.unknown).then(<[ValueSet; 2]>::default);
        for &function in &functions.objects {
            let callee =
                self.solver.callee((self.visit, id), function, cell, self.in_undecided_branch);
            let Some(callee) = callee else { continue };
            result.add(&self.solver.result(callee, self.visit));
            by_truth = by_truth.zip(self.cells_of_test(callee)).map(|(mut both, (cells, _))| {
                for (at, arguments) in both.iter_mut().enumerate() {
                    arguments.add(self.solver.cache.read(cells.after(at), self.visit));
                }
                both
            });
        }
        let term = self.code.terms.of_expr(id);
        // A small predicate has a term of its own, which may say more than its stack does.
        if self.code.terms[term] != Term::Opaque(id) {
            return Some(result.intersect(&self.current(term)));
        }
        self.tested.extend(by_truth.map(|by_truth| (term, (argument, by_truth))));
        Some(result)
    }

    fn primitive(
        &mut self,
        id: ExprId,
        primitive: Primitive,
        operands: &[ExprId],
    ) -> Option<ValueSet> {
        let Code { program, terms, .. } = self.code;
        let of: SmallVec<[_; 3]> = operands.iter().map(|&it| terms.of_expr(it)).collect();
        let value = self.current(terms.of_expr(id));
        // To have got past a check is to have passed it.
        match primitive {
            Primitive::Assert => self.suppose(of[0], true)?,
            Primitive::Arithmetic(Arithmetic::Subtract, NumberType::Nat) => {
                let least = self.current(of[1]).of_sort(Sort::NAT)?.bounds().0;
                self.bound(of[0], Sort::NAT, (least, i128::MAX))?
            }
            Primitive::PacketRead(ty, _) | Primitive::PacketWrite(ty, _) => {
                self.fits_packet(of[0], of[1], (ty.bits() / 8).into())?
            }
            Primitive::PacketBytes(size) => {
                let counts = self.current(of[2]).of_sort(Sort::NAT)?.bounds();
                self.fits_packet(of[0], of[1], counts.0)?;
                return Some(cut(counts, size));
            }
            Primitive::Buf(BufOp::Byte) => self.fits(of[0], Sort::Buf, of[1], 1)?,
            Primitive::Vec(op) => return self.on_vector(id, op, &of, value),
            Primitive::Map(_) => {
                let cells = self.store(id, of.iter().copied())?;
                (0..of.len()).for_each(|at| self.solver.cache.escape(cells.after(at)));
            }
            Primitive::StrLen => {
                if let Type::Str(size) = program.types[program.exprs[operands[0]].ty]
                    && let Type::Size(size) = program.types[size]
                {
                    let lengths = Scalars::between(Sort::NAT, (0, i128::from(size) - 1));
                    return Some(value.intersect(&lengths.into()));
                }
            }
            _ => {}
        }
        Some(value)
    }

    fn branch(&mut self, condition: TermId, then: ExprId, otherwise: ExprId) -> Option<ValueSet> {
        if let Some(truth) = self.current(condition).constant() {
            self.suppose(condition, truth == 1)?;
            return self.evaluate(if truth == 1 { then } else { otherwise });
        }
        let (mut fork, mut result) = (self.path.fork(), ValueSet::default());
        let was_undecided = std::mem::replace(&mut self.in_undecided_branch, true);
        for (truth, body) in [(true, then), (false, otherwise)] {
            if let Some(value) = self.suppose(condition, truth).and_then(|()| self.evaluate(body)) {
                result.add(&value);
                self.solver.cache.work += self.path.arrive(&mut fork) as u64;
            }
            self.path.go_back(fork.start);
        }
        self.in_undecided_branch = was_undecided;
        self.path.join(fork).map(|()| result)
    }

    fn choose_arm(&mut self, subject: TermId, arms: &[Arm]) -> Option<ValueSet> {
        let terms = &self.code.terms;
        let (mut fork, mut result) = (self.path.fork(), ValueSet::default());
        let was_undecided = self.in_undecided_branch;
        for arm in arms {
            let mut alternatives = self.path.fork();
            let (start, mut is_last) = (alternatives.start, false);
            for &pattern in &arm.patterns {
                let before = self.path.mark();
                let bound = self.suppose(terms.test(pattern), true).and_then(|()| {
                    let subject = self.current(subject);
                    self.bind(pattern, subject)
                });
                if bound.is_some() {
                    self.solver.cache.work += self.path.arrive(&mut alternatives) as u64;
                }
                self.path.go_back(before);
                is_last = self.suppose(terms.test(pattern), false).is_none();
                if is_last {
                    break;
                }
            }
            if self.path.join(alternatives).is_some() {
                self.in_undecided_branch |= !is_last;
                if let Some(value) = self.evaluate(arm.body) {
                    result.add(&value);
                    self.solver.cache.work += self.path.arrive(&mut fork) as u64;
                }
            }
            self.path.go_back(start);
            if is_last
                || arm.patterns.iter().any(|&it| self.suppose(terms.test(it), false).is_none())
            {
                break;
            }
        }
        self.in_undecided_branch = was_undecided;
        self.path.join(fork).map(|()| result)
    }

    /// Gives a pattern's variables their values, on a path where it matches.
    fn bind(&mut self, id: PatternId, value: ValueSet) -> Option<()> {
        let Code { program, terms, .. } = self.code;
        self.solver.cache.work += 1;
        let value = self.learn(terms.of_pattern(id), value)?;
        match &program.patterns[id] {
            Pattern::Bind(local) => {
                let value = value.typed(program, program.locals[*local].ty);
                let value = self.learn(terms.of_local(*local), value)?;
                if self.is_recording() {
                    self.solver.solution.locals[*local].add(&value);
                }
            }
            Pattern::Suc(inner) => {
                let one = Scalars::exactly(Sort::NAT, 1);
                let less = value.of_sort(Sort::NAT)?.arithmetic(Arithmetic::Subtract, &one);
                self.bind(*inner, less.into())?;
            }
            pattern @ (Pattern::Tuple(parts) | Pattern::Construct(_, parts)) => {
                for (index, &inner) in parts.iter().enumerate() {
                    let part = self.part(&value, shape_of(pattern), index);
                    self.bind(inner, part)?;
                }
            }
            Pattern::Wildcard | Pattern::Number(..) | Pattern::Bool(_) | Pattern::Text(_) => {}
        }
        Some(())
    }
}
