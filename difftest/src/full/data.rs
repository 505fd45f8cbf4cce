//! Types, and the building and taking apart of their values.

use super::Generator;
use crate::syntax::{Constructor, Data, Expr, Form, Helper, Name, Pattern, Ty};
use std::rc::Rc;
use sysr_frontend::core::NumberType;

type Bound = Vec<(Name, Ty)>;

impl Generator<'_> {
    pub(super) fn any_type(&mut self, nesting: u32) -> Ty {
        let inner = |this: &mut Self| this.any_type(nesting.saturating_sub(1));
        if !self.bulks.is_empty() && self.random.percent(if nesting == 0 { 15 } else { 30 }) {
            return self.bulk_type();
        }
        match self.random.index(if nesting == 0 { 64 } else { 100 }) {
            0..20 if self.theme.strings => self.text_type(),
            0..56 => self.number_type(),
            56..64 => Ty::Bool,
            64..71 => {
                Ty::Tuple((0..self.random.pick(&[0, 2, 2, 2, 2, 3])).map(|_| inner(self)).collect())
            }
            71..75 => Ty::Option(Rc::new(inner(self))),
            75..78 => Ty::List(Rc::new(inner(self))),
            78..85 => Ty::function([self.any_type(0)], inner(self)),
            85 => self.text_type(),
            _ => self.random.try_pick(&self.data).unwrap_or_else(|| self.number_type()),
        }
    }

    pub(super) fn declare_data(&mut self) {
        let (name, is_record) = (self.fresh("T"), self.random.percent(35));
        let is_recursive = !is_record && self.random.percent(40);
        let mut constructors = Vec::new();
        for index in 0..if is_record { 1 } else { self.random.within(2..=4) } {
            let count = self.random.within(0..=2) + u64::from(is_record);
            let nesting = u32::from(self.random.percent(40));
            let mut fields: Vec<_> = (0..count).map(|_| self.any_type(nesting)).collect();
            if is_recursive && index == 1 {
                fields.extend(vec![Ty::Itself; self.random.pick(&[1, 1, 2])]);
            }
            let name = if is_record { name.clone() } else { self.fresh("C") };
            constructors.push(Constructor { name, fields });
        }
        self.data.push(Ty::Data(Rc::new(Data {
            name,
            constructors,
            is_record,
            kernel_names: None,
        })));
    }

    /// A value that names nothing, of a type that fits a global.
    pub(super) fn constant(&mut self, ty: &Ty) -> Expr {
        match ty {
            Ty::Number(_) => self.literal(ty),
            Ty::Bool => Expr::new(Ty::Bool, Form::Bool(self.random.percent(50)), []),
            Ty::Text(_) => self.text_literal(ty),
            Ty::Buf(_) => self.constant_buf(ty),
            Ty::Vector(..) => self.constant_vector(ty),
            Ty::Tuple(items) => Expr::tuple(items.iter().map(|item| self.constant(item)).collect()),
            _ => {
                let index = self.random.index(ty.constructors().len());
                self.construct(ty, index, Self::constant)
            }
        }
    }

    pub(super) fn construct(
        &mut self,
        ty: &Ty,
        index: usize,
        mut field: impl FnMut(&mut Self, &Ty) -> Expr,
    ) -> Expr {
        let fields = ty.constructors().swap_remove(index).fields;
        let fields: Vec<_> = fields.iter().map(|ty| field(self, ty)).collect();
        Expr::new(ty.clone(), Form::Construct(index), fields)
    }

    /// An expression in a form that belongs to the type.
    pub(super) fn introduce(&mut self, ty: &Ty, size: u64) -> Expr {
        match ty {
            Ty::Number(_) => self.arithmetic(ty, size),
            Ty::Bool => self.condition(size),
            Ty::Text(_) => self.text(ty, size),
            Ty::Buf(_) => self.buf(ty, size),
            Ty::Vector(..) => self.vector(ty, size),
            Ty::Tuple(items) => {
                Expr::tuple(items.iter().map(|item| self.expr(item, size / 2)).collect())
            }
            Ty::Function(arrow) => {
                self.lambda(&arrow.0, |this, _| this.expr(&arrow.1, size.saturating_sub(1)))
            }
            _ if ty.is_record() && size > 0 && self.random.percent(40) => {
                let fields = ty.constructors().swap_remove(0).fields;
                let index = self.random.index(fields.len());
                let parts = [self.expr(ty, size / 3), self.expr(&fields[index], size / 2)];
                Expr::new(ty.clone(), Form::Update(index), parts)
            }
            _ => {
                let ends = size == 0 && ty.is_recursive() && self.random.percent(70);
                let index = if ends { 0 } else { self.random.index(ty.constructors().len()) };
                self.construct(ty, index, |this, field| this.expr(field, size / 2))
            }
        }
    }

    /// A value of a recursive type, whose depth is decided at run time.
    pub(super) fn structure(&mut self, ty: &Ty, most: u64) -> Expr {
        let end = self.construct(ty, 0, |this, field| this.expr(field, 0));
        let grow = |this: &mut Self, below: Expr| {
            this.construct(ty, 1, |this, field| match field == ty {
                true => below.clone(),
                false => this.expr(field, 1),
            })
        };
        if self.random.percent(60) {
            let times = self.depth_up_to(most.min(self.depth));
            let step = self.copied(most, |this| this.lambda(ty, grow));
            return Expr::call(Form::Helper(Helper::Repeat), [times, step, end], ty.clone());
        }
        (0..most.min(3)).fold(end, |below, _| {
            self.shared(below, |this, below| match this.random.percent(40) {
                true => Expr::choose(this.expr(&Ty::Bool, 0), grow(this, below.clone()), below),
                false => grow(this, below),
            })
        })
    }

    fn binder(&mut self, ty: &Ty, bound: &mut Bound) -> Pattern {
        let name = self.fresh("x");
        bound.push((name.clone(), ty.clone()));
        Pattern::Bind(name)
    }

    pub(super) fn total_pattern(&mut self, ty: &Ty, bound: &mut Bound) -> Pattern {
        match ty {
            Ty::Tuple(items) if self.random.percent(70) => {
                Pattern::Tuple(items.iter().map(|item| self.total_pattern(item, bound)).collect())
            }
            _ if ty.is_record() && self.random.percent(40) => self.opened(ty, 0, bound),
            _ => self.binder(ty, bound),
        }
    }

    /// A constructor with each of its fields bound.
    pub(super) fn opened(&mut self, ty: &Ty, index: usize, bound: &mut Bound) -> Pattern {
        let fields = ty.constructors().swap_remove(index).fields;
        Pattern::Construct(index, fields.iter().map(|field| self.binder(field, bound)).collect())
    }

    fn partial_pattern(&mut self, ty: &Ty, nesting: u32, bound: &mut Bound) -> Pattern {
        let before = bound.len();
        let first = self.single_pattern(ty, nesting, bound);
        if self.random.percent(12)
            && let Some(second) = self.alternative(ty, &bound[before..], 0)
        {
            self.note("nested alternatives");
            return Pattern::Either([first, second].into());
        }
        first
    }

    /// Its outermost part has no alternatives, and with no `nesting`, no other part has.
    fn single_pattern(&mut self, ty: &Ty, nesting: u32, bound: &mut Bound) -> Pattern {
        let mut inner = |this: &mut Self, ty: &Ty| match this.random.index(4) {
            0 => Pattern::Wildcard,
            1 | 2 if nesting > 0 => this.partial_pattern(ty, nesting - 1, bound),
            _ => this.binder(ty, bound),
        };
        match ty {
            Ty::Number(NumberType::Nat) if self.random.percent(30) => {
                Pattern::Suc(inner(self, ty).into())
            }
            Ty::Number(number) if self.random.percent(35) => {
                self.note("range pattern");
                let [a, b] = [(); 2].map(|()| self.anchor(*number));
                Pattern::Range(a.min(b), a.max(b))
            }
            Ty::Number(number) => Pattern::Number(self.anchor(*number)),
            Ty::Bool => Pattern::Bool(self.random.percent(50)),
            Ty::Text(_) => Pattern::Text(self.phrase(ty)),
            Ty::Tuple(items) => {
                Pattern::Tuple(items.iter().map(|item| inner(self, item)).collect())
            }
            Ty::Function(_) | Ty::Packet | Ty::Buf(_) | Ty::Vector(..) => Pattern::Wildcard,
            _ => {
                let constructors = ty.constructors();
                let index = self.random.index(constructors.len());
                let fields = constructors[index].fields.iter().map(|field| inner(self, field));
                Pattern::Construct(index, fields.collect())
            }
        }
    }

    /// Another pattern that binds just these names, if a few tries find one.
    fn alternative(&mut self, ty: &Ty, names: &[(Name, Ty)], nesting: u32) -> Option<Pattern> {
        fn rename(pattern: &mut Pattern, left: &mut Bound, types: &Bound) {
            match pattern {
                Pattern::Bind(name) => {
                    let ty = types.iter().find(|(other, _)| other == name).map(|(_, ty)| ty);
                    let same = left.iter().position(|(_, other)| Some(other) == ty);
                    *pattern =
                        same.map_or(Pattern::Wildcard, |at| Pattern::Bind(left.remove(at).0));
                }
                Pattern::Suc(below) => rename(below, left, types),
                // Both bind as many names of each type, so both take the same new ones.
                Pattern::Either(both) => {
                    let mut rest = left.clone();
                    rename(&mut both[0], left, types);
                    rename(&mut both[1], &mut rest, types);
                }
                Pattern::Tuple(items) | Pattern::Construct(_, items) => {
                    items.iter_mut().rev().for_each(|item| rename(item, left, types))
                }
                _ => {}
            }
        }
        (0..4).find_map(|_| {
            let (mut types, mut left) = (Vec::new(), names.to_vec());
            let mut pattern = self.single_pattern(ty, nesting, &mut types);
            rename(&mut pattern, &mut left, &types);
            left.is_empty().then_some(pattern)
        })
    }

    fn arm_body(&mut self, ty: &Ty, size: u64) -> Expr {
        if self.random.percent(80) {
            return self.expr(ty, size);
        }
        self.note("guard");
        let parts = [self.expr(&Ty::Bool, size / 2), self.expr(ty, size)];
        Expr::new(ty.clone(), Form::Guarded, parts)
    }

    pub(super) fn case_analysis(&mut self, ty: &Ty, size: u64) -> Option<Expr> {
        let has_parts = |ty: &Ty| matches!(ty, Ty::Tuple(_)) || !ty.constructors().is_empty();
        let subject = match self.variable(has_parts) {
            Some(variable) => variable,
            None if self.random.percent(30) => {
                Expr::tuple(vec![self.any_expr(0), self.any_expr(0)])
            }
            None => self.any_expr(size / 3),
        };
        let mut arms = Vec::new();
        for _ in 0..self.random.within(1..=3) {
            let mut bound = Vec::new();
            let mut patterns = vec![self.partial_pattern(&subject.ty, 2, &mut bound)];
            while self.random.percent(30) {
                patterns.extend(self.alternative(&subject.ty, &bound, 2));
            }
            arms.push((patterns, self.using(&bound, |this| this.arm_body(ty, size / 3))));
        }
        arms.push((vec![Pattern::Wildcard], self.expr(ty, size / 3)));
        Some(Expr::matching(subject, arms))
    }

    /// A word that depends on all of a value, down to so many `levels` of a recursive type.
    pub(super) fn digest(&mut self, value: Expr, word: &Ty, levels: u32) -> Expr {
        self.spent += 2 * self.copies;
        let ty = value.ty.clone();
        let sum = |this: &mut Self, tag: usize, bound: Bound| {
            let fields = bound.iter().filter(|(_, field)| levels > 0 || *field != ty);
            fields.fold(Expr::number(word, tag as i128), |sum, (name, field)| {
                let part =
                    this.digest(Expr::name(name, field), word, levels - u32::from(*field == ty));
                this.mix(sum, part)
            })
        };
        match &ty {
            Ty::Number(_) => value.cast(word),
            Ty::Bool => Expr::choose(value, self.literal(word), self.literal(word)),
            Ty::Text(_) if !self.theme.bulk => self.measure(value).cast(word),
            Ty::Text(_) | Ty::Buf(_) | Ty::Vector(..) => self.digest_bulk(value, word),
            Ty::Function(arrow) => {
                let result = value.apply([self.expr(&arrow.0, 0)]);
                self.digest(result, word, levels)
            }
            Ty::Tuple(items) => {
                let mut bound = Vec::new();
                let pattern = items.iter().map(|item| self.binder(item, &mut bound)).collect();
                Expr::bind(Pattern::Tuple(pattern), value, sum(self, 0, bound))
            }
            _ if ty.is_record() && self.random.percent(50) => {
                let fields = ty.constructors().swap_remove(0).fields;
                let index = self.random.index(fields.len());
                self.digest(
                    Expr::new(fields[index].clone(), Form::Field(index), [value]),
                    word,
                    levels,
                )
            }
            _ => {
                let arms = (0..ty.constructors().len()).map(|index| {
                    let mut bound = Vec::new();
                    (vec![self.opened(&ty, index, &mut bound)], sum(self, index, bound))
                });
                Expr::matching(value, arms.collect())
            }
        }
    }
}
