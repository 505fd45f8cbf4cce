//! What a term can be, from what its operands can be.

use super::bulk::vector_lengths;
use super::cache::CellId;
use super::evaluate::Walk;
use super::scalars::{Scalars, Sort};
use super::terms::{Term, TermId};
use super::value::{Object, Shape, ValueSet};
use sysr_frontend::core::{Arithmetic, MAX_STR_SIZE, NumberType, Order, Primitive, VecOp};

/// How many terms and pairs of objects one question may look at. Past that it learns no more.
const EFFORT: u32 = 600;
const HURRIED_EFFORT: u32 = 20;
/// A term that has a value is worked out again this deep, in case a branch has narrowed an operand.
const REEVALUATION_DEPTH: u32 = 2;

impl Walk<'_, '_> {
    /// Adds to what the path says of a term, and returns all of that. `None` if nothing is left.
    pub(super) fn learn(&mut self, term: TermId, value: ValueSet) -> Option<ValueSet> {
        let value = match (&self.code.terms[term], self.path.get(term)) {
            (Term::Scalar(..) | Term::Bare(_), _) => {
                return self.value_of(term, 0).intersect(&value).or_none();
            }
            (_, Some(known)) if *known == value => return Some(value),
            (_, Some(known)) => known.intersect(&value),
            (_, None) => value,
        };
        self.solver.cache.work += value.objects.len() as u64 / 4;
        value.or_none().inspect(|value| self.path.set(term, value.clone()))
    }

    /// What a term can be on this path.
    pub(super) fn current(&mut self, term: TermId) -> ValueSet {
        self.renew_effort();
        self.value_of(term, REEVALUATION_DEPTH)
    }

    pub(super) fn renew_effort(&mut self) {
        self.effort = if self.solver.solution.was_hurried { HURRIED_EFFORT } else { EFFORT };
    }

    pub(super) fn spend(&mut self) -> bool {
        self.solver.cache.work += 1;
        self.effort = self.effort.saturating_sub(1);
        self.effort > 0
    }

    pub(super) fn value_of(&mut self, id: TermId, depth: u32) -> ValueSet {
        let term = &self.code.terms[id];
        let known = match term {
            Term::Scalar(sort, value) => return Scalars::exactly(*sort, *value).into(),
            Term::Bare(shape) => return (*shape).into(),
            _ => self.path.get(id).cloned(),
        };
        self.solver.cache.work += known.as_ref().map_or(0, |it| it.objects.len() as u64 / 8);
        let is_leaf = matches!(term, Term::Variable(_) | Term::Setting(_) | Term::Opaque(_));
        let is_final = known.as_ref().is_some_and(|it| depth == 0 || it.constant().is_some());
        if is_leaf || is_final || !self.spend() {
            return known.unwrap_or_else(ValueSet::unknown);
        }
        let fresh = self.derive(term, depth.saturating_sub(1));
        match known {
            Some(known) => known.intersect(&fresh),
            None => fresh,
        }
    }

    fn derive(&mut self, term: &Term, depth: u32) -> ValueSet {
        match *term {
            Term::Operation(primitive, ref operands) => {
                self.operation(primitive, operands, depth).unwrap_or_default()
            }
            Term::Part(whole, shape, index) => {
                let whole = self.value_of(whole, depth);
                self.part(&whole, shape, index)
            }
            Term::Is(whole, constructor) => {
                let whole = self.value_of(whole, depth);
                let may_be = |is| {
                    whole.unknown || whole.shapes().any(|it| (it == Shape::Data(constructor)) == is)
                };
                ValueSet::truths(may_be(false), may_be(true))
            }
            Term::Choice([condition, then, otherwise]) => {
                let (condition, mut either) =
                    (self.value_of(condition, depth), ValueSet::default());
                for (truth, arm) in [(true, then), (false, otherwise)] {
                    if condition.may_be(truth) {
                        either.add(&self.value_of(arm, depth));
                    }
                }
                either
            }
            _ => ValueSet::unknown(),
        }
    }

    pub(super) fn part_of(&mut self, object: Object, index: usize) -> ValueSet {
        let read = |cells: CellId| self.solver.cache.read(cells.after(index), self.visit).clone();
        object.cells.map_or_else(ValueSet::unknown, read)
    }

    /// Of those values that have this shape.
    pub(super) fn part(&mut self, whole: &ValueSet, shape: Shape, index: usize) -> ValueSet {
        let mut part = ValueSet { unknown: whole.unknown, ..ValueSet::default() };
        for &object in whole.objects.iter().filter(|object| object.shape == shape) {
            part.add(&self.part_of(object, index));
        }
        part
    }

    pub(super) fn scalars_of(&mut self, term: TermId, sort: Sort, depth: u32) -> Option<Scalars> {
        self.value_of(term, depth).of_sort(sort)
    }

    fn operation(&mut self, primitive: Primitive, of: &[TermId], depth: u32) -> Option<ValueSet> {
        let mut operand = |at: usize, sort| self.scalars_of(of[at], sort, depth);
        Some(match primitive {
            Primitive::Arithmetic(operator, ty) => {
                let sort = Sort::Number(ty);
                let (a, b) = (operand(0, sort)?, operand(1, sort)?);
                let result = a.arithmetic(operator, &b)?;
                match operator {
                    Arithmetic::Subtract => self.difference(result, ty, of, &a, &b),
                    Arithmetic::Multiply if of[0] == of[1] => result.within((0, i128::MAX)),
                    _ => Some(result),
                }
                .into()
            }
            Primitive::Negate(ty) | Primitive::Complement(ty) => {
                let sort = Sort::Number(ty);
                let from = if primitive == Primitive::Negate(ty) { 0 } else { sort.limits().1 };
                Scalars::exactly(sort, from)
                    .arithmetic(Arithmetic::Subtract, &operand(0, sort)?)
                    .into()
            }
            Primitive::Convert { from, to } => {
                operand(0, Sort::Number(from))?.converted(Sort::Number(to)).into()
            }
            Primitive::Not => {
                let truths = operand(0, Sort::Bool)?;
                ValueSet::truths(truths.contains(1), truths.contains(0))
            }
            Primitive::Order(_, ty) => {
                let (a, b) = (operand(0, Sort::Number(ty))?, operand(1, Sort::Number(ty))?);
                self.note_stops([&a, &b]);
                let [less, same, greater] = self.orderings(ty, of[0], of[1]);
                let (a, b) = (a.bounds(), b.bounds());
                ValueSet::truths((same || greater) && a.1 >= b.0, less && a.0 < b.1)
            }
            Primitive::Equal => {
                let (a, b) = (self.value_of(of[0], depth), self.value_of(of[1], depth));
                let mut outcomes = if of[0] == of[1] { [false, true] } else { self.equal(&a, &b) };
                if let (Some(a), Some(b)) = (a.only_scalars(), b.only_scalars())
                    && let Sort::Number(ty) = a.sort
                {
                    self.note_stops([a, b]);
                    let [less, same, greater] = self.orderings(ty, of[0], of[1]);
                    outcomes = [outcomes[0] && (less || greater), outcomes[1] && same];
                }
                ValueSet::truths(outcomes[0], outcomes[1])
            }
            Primitive::PacketLen => operand(0, Sort::Packet)?.converted(Sort::NAT).into(),
            Primitive::PacketHas => {
                let length = operand(0, Sort::Packet)?.bounds();
                let (at, count) =
                    (operand(1, Sort::NAT)?.bounds(), operand(2, Sort::NAT)?.bounds());
                ValueSet::truths(at.1 + count.1 > length.0, at.0 + count.0 <= length.1)
            }
            Primitive::PacketOffloaded => ValueSet::truths(true, true),
            Primitive::Buf(op) => self.of_buf(op, of, depth)?,
            Primitive::Vec(VecOp::Len) => vector_lengths(&self.value_of(of[0], depth)).into(),
            Primitive::Vec(VecOp::Get) => {
                let vectors = self.value_of(of[0], depth);
                self.items(&vectors)
            }
            Primitive::StrLen | Primitive::StrByte | Primitive::StrMatches => {
                self.of_text(primitive, of, depth)
            }
            _ => ValueSet::unknown(),
        })
    }

    fn note_stops(&mut self, compared: [&Scalars; 2]) {
        for stop in compared.into_iter().filter_map(Scalars::constant) {
            if !self.stops.iter().rev().take(32).any(|&earlier| earlier == stop) {
                self.stops.push(stop);
            }
        }
    }

    /// Whether the comparisons on the path leave room for `a < b`, for `a == b` and for `a > b`.
    fn orderings(&self, ty: NumberType, a: TermId, b: TermId) -> [bool; 3] {
        let terms = &self.code.terms;
        let mut possible = [a != b, true, a != b];
        if [a, b].into_iter().any(|it| matches!(terms[it], Term::Scalar(..))) {
            return possible;
        }
        let (less, equal) = (Primitive::Order(Order::Less, ty), Primitive::Equal);
        for (how, a, b, at) in
            [(less, a, b, 0), (equal, a, b, 1), (equal, b, a, 1), (less, b, a, 2)]
        {
            match terms.comparison(how, a, b).and_then(|it| self.path.get(it)?.constant()) {
                Some(0) => possible[at] = false,
                Some(_) => (0..3).for_each(|other| possible[other] &= other == at),
                None => {}
            }
        }
        possible
    }

    /// Narrows `a - b` by how the two have been found to compare.
    fn difference(
        &self,
        result: Scalars,
        ty: NumberType,
        of: &[TermId],
        a: &Scalars,
        b: &Scalars,
    ) -> Option<Scalars> {
        let [less, same, greater] = self.orderings(ty, of[0], of[1]);
        if less && ty.is_word() {
            return Some(result);
        }
        let low = if less { i128::MIN } else { (!same).into() };
        let high = if greater { a.bounds().1 - b.bounds().0 } else { -i128::from(!same) };
        result.within((low, high))
    }

    /// Whether they may differ, and whether they may be equal.
    fn equal(&mut self, a: &ValueSet, b: &ValueSet) -> [bool; 2] {
        if a.unknown || b.unknown || !self.spend() {
            return [true, true];
        }
        let is_mixed = |it: &ValueSet| it.scalars.len() + usize::from(!it.objects.is_empty()) > 1;
        let meets = |own: &Scalars| b.of_sort(own.sort).and_then(|it| it.intersect(own)).is_some();
        let is_same = a.constant().is_some() && a.constant() == b.constant();
        let has_scalars = !a.scalars.is_empty() || !b.scalars.is_empty();
        let mut outcomes =
            [is_mixed(a) || is_mixed(b) || has_scalars && !is_same, a.scalars.iter().any(meets)];
        for (&a, &b) in a.objects.iter().flat_map(|a| b.objects.iter().map(move |b| (a, b))) {
            let mut pair = [a.shape != b.shape, a.shape == b.shape];
            for index in 0..self.code.arity(a.shape) {
                if pair[1] {
                    let (a, b) = (self.part_of(a, index), self.part_of(b, index));
                    let parts = self.equal(&a, &b);
                    pair = [pair[0] || parts[0], parts[1]];
                }
            }
            outcomes = [outcomes[0] || pair[0], outcomes[1] || pair[1]];
            if outcomes == [true, true] || !self.spend() {
                return [true, true];
            }
        }
        outcomes
    }

    /// A question about strings is answered for literals. Any other string may be anything.
    fn of_text(&mut self, primitive: Primitive, of: &[TermId], depth: u32) -> ValueSet {
        let texts = &self.code.terms.texts;
        let literals = |value: ValueSet| {
            let bytes = |shape| if let Shape::Text(id) = shape { Some(texts[id]) } else { None };
            (!value.unknown).then(|| value.shapes().filter_map(bytes).collect::<Vec<_>>())
        };
        let exactly = |sort, value: i128| ValueSet::from(Scalars::exactly(sort, value));
        let all = literals(self.value_of(of[0], depth));
        let at =
            of.get(1).and_then(|&at| usize::try_from(self.value_of(at, depth).constant()?).ok());
        let parts = of.get(2).and_then(|&part| literals(self.value_of(part, depth)));
        let mut result = ValueSet::default();
        for text in all.iter().flatten() {
            match (primitive, at, &parts) {
                (Primitive::StrLen, ..) => result.add(&exactly(Sort::NAT, text.len() as i128)),
                (Primitive::StrByte, ..) => {
                    let bytes =
                        (0..=text.len()).filter(|&it| at.is_none_or(|at| at.min(text.len()) == it));
                    for byte in bytes.map(|at| text.get(at).copied().unwrap_or(0)) {
                        result.add(&exactly(Sort::Number(NumberType::U8), byte.into()));
                    }
                }
                (_, Some(at), Some(parts)) => parts.iter().for_each(|part| {
                    result.add(&ValueSet::truth(
                        text.get(at..).is_some_and(|it| it.starts_with(part)),
                    ))
                }),
                _ => return ValueSet::unknown(),
            }
        }
        match (all, primitive) {
            (Some(_), _) => result,
            (None, Primitive::StrLen) => {
                Scalars::between(Sort::NAT, (0, i128::from(MAX_STR_SIZE) - 1)).into()
            }
            (None, _) => ValueSet::unknown(),
        }
    }
}
