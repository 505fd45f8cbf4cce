//! Long `match`es and written lists, which the compiler turns into tables and searches.

use super::Generator;
use super::number::kind;
use crate::random::clamp;
use crate::syntax::{Expr, Form, NAT, Pattern, Ty, U8};
use std::rc::Rc;

impl Generator<'_> {
    /// A number that often lies among the few that follow the one given beside it.
    fn small_subject(&mut self) -> (Expr, i128) {
        let ty = if self.random.percent(50) { U8 } else { self.number_type() };
        let (number, start) =
            (self.number_leaf(&ty), self.random.pick(&[0, 0, 0, 3, 250, 1000, -4]));
        match self.random.index(4) {
            0 => (number, 0),
            1 if ty.is_word() => (number.by("&", 15), 0),
            _ => {
                let start = clamp(kind(&ty), start + 17) - 17;
                let start = clamp(kind(&ty), start);
                (number.by("%", self.random.between(5, 17)).by("+", start), start)
            }
        }
    }

    fn small_pattern(&mut self, ty: &Ty, start: i128) -> Pattern {
        let [low, high] =
            [0, 4].map(|more| clamp(kind(ty), start + more + self.random.between(0, 12)));
        match self.random.index(12) {
            0 => Pattern::Wildcard,
            1 if low <= high => Pattern::Range(low, high),
            _ => Pattern::Number(low),
        }
    }

    pub(super) fn long_match(&mut self, ty: &Ty, size: u64) -> Option<Expr> {
        let count = self.random.within(3..=14);
        self.affords(3 * count).then_some(())?;
        self.note("long match");
        self.spent += 3 * count * self.copies;
        let subjects: Vec<_> =
            (0..self.random.pick(&[1, 1, 2])).map(|_| self.small_subject()).collect();
        let of = if ty.fits_a_global() && !ty.is_bulk() { ty.clone() } else { self.word_type() };
        let counter = self.variable(|found| *found == of && of.is_word());
        let (counts, computes) = (self.random.percent(30), self.random.percent(25));
        let body = |this: &mut Self| match &counter {
            Some(counter) if counts || this.random.percent(5) => {
                counter.clone().by("+", this.random.between(0, 3))
            }
            _ if this.dares() && this.random.percent(20) => Expr::new(of.clone(), Form::Error, []),
            _ if computes => this.expr(&of, size.min(1)),
            _ => this.constant(&of),
        };
        let mut arms = Vec::new();
        for _ in 0..count {
            let items =
                subjects.iter().map(|(subject, start)| self.small_pattern(&subject.ty, *start));
            let mut items: Vec<_> = items.collect();
            let pattern = if items.len() > 1 { Pattern::Tuple(items) } else { items.remove(0) };
            arms.push((vec![pattern], body(self)));
        }
        arms.push((vec![Pattern::Wildcard], body(self)));
        let mut subjects: Vec<_> = subjects.into_iter().map(|subject| subject.0).collect();
        let subject = if subjects.len() > 1 { Expr::tuple(subjects) } else { subjects.remove(0) };
        Some(self.coerce(Expr::matching(subject, arms), ty))
    }

    /// An item of a written list. A word is then mixed as a table-driven hash mixes it.
    pub(super) fn written_list(&mut self, ty: &Ty, _: u64) -> Option<Expr> {
        let count = self.random.within(3..=12);
        self.affords(4 * count).then_some(())?;
        self.note("written list");
        self.spent += 4 * count * self.copies;
        let item = if self.random.percent(70) {
            self.word_type()
        } else {
            Ty::Tuple(vec![Ty::Bool, self.number_type()])
        };
        let of = Ty::List(Rc::new(item.clone()));
        let list = (0..count).fold(Expr::new(of.clone(), Form::Construct(0), []), |rest, _| {
            Expr::new(of.clone(), Form::Construct(1), [self.constant(&item), rest])
        });
        let index =
            self.number_leaf(&U8).by("%", count as i128 + self.random.between(0, 2)).cast(&NAT);
        let found =
            Expr::call(Form::Builtin("List.nth"), [index, list], Ty::Option(item.clone().into()));
        let mut value = Expr::call(
            Form::Builtin("Option.default"),
            [self.constant(&item), found],
            item.clone(),
        );
        if item.is_word() {
            for _ in 0..self.random.within(0..=2) {
                value = value.infix("^", self.number_leaf(&item));
            }
            value = match self.random.index(3) {
                0 => value.cast(&U8),
                1 => value.by(">>", i128::from(kind(&item).bits()) - 8),
                _ => value,
            };
        }
        Some(self.coerce(value, ty))
    }
}
