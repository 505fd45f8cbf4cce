//! Expressions of any type: bindings, branches, effects, calls and closures.

use super::Generator;
use super::scope::Role;
use crate::syntax::{Expr, Form, Helper, NAT, Pattern, Ty, U64};
use std::rc::Rc;
use sysr_frontend::core::GlobalKind;

type Rule<'a> = fn(&mut Generator<'a>, &Ty, u64) -> Option<Expr>;

impl<'a> Generator<'a> {
    /// `size` is about how many rules to apply.
    pub(super) fn expr(&mut self, ty: &Ty, size: u64) -> Expr {
        self.spent += 2 * self.copies;
        if size == 0 {
            return self.leaf(ty);
        }
        if self.copies > 1 && !self.affords(10) && self.random.percent(85) {
            return self.introduce(ty, size.min(2) - 1);
        }
        let rules: [(u64, Rule<'a>); 17] = [
            (20 + 100 / size, |this, ty, size| Some(this.introduce(ty, size))),
            (6, Self::binding),
            (8, Self::conditional),
            (6, Self::case_analysis),
            (6, Self::after_effect),
            (12, Self::call_in_scope),
            (25, Self::spare_recursive_call),
            (3, Self::chosen_closure),
            (3, Self::polymorphic_call),
            (10, Self::narrowing),
            (5, Self::rejoined_constants),
            (5, Self::run_of_reads),
            (6, Self::long_match),
            (3, Self::written_list),
            (1, |this, ty, size| this.affords(150).then(|| this.local_recursion(ty, size / 2))),
            (1, |this, ty, size| {
                this.affords(150).then(|| this.crowd(ty, |this| this.any_expr(size / 2)))
            }),
            (4, |this, ty, size| {
                let error = this.dares().then(|| Expr::new(ty.clone(), Form::Error, []))?;
                Some(Expr::choose(this.rarely_true(), error, this.expr(ty, size - 1)))
            }),
        ];
        loop {
            if let Some(made) = self.random.weighted(&rules)(self, ty, size) {
                return made;
            }
        }
    }

    pub(super) fn any_expr(&mut self, size: u64) -> Expr {
        let ty = self.any_type(1);
        self.expr(&ty, size)
    }

    fn leaf(&mut self, ty: &Ty) -> Expr {
        let found = match ty {
            Ty::Number(_) => return self.number_leaf(ty),
            Ty::Packet => self.packet(),
            _ if self.random.percent(80) => self.variable(|found| found == ty),
            _ => None,
        };
        found.unwrap_or_else(|| self.introduce(ty, 0))
    }

    fn binding(&mut self, ty: &Ty, size: u64) -> Option<Expr> {
        let value = self.any_expr(size / 2);
        let mut bound = Vec::new();
        let pattern = self.total_pattern(&value.ty, &mut bound);
        Some(Expr::bind(pattern, value, self.using(&bound, |this| this.expr(ty, size / 2))))
    }

    fn conditional(&mut self, ty: &Ty, size: u64) -> Option<Expr> {
        let condition = self.expr(&Ty::Bool, size / 3);
        Some(Expr::choose(condition, self.expr(ty, size / 2), self.expr(ty, size / 3)))
    }

    pub(super) fn effect(&mut self, size: u64) -> Option<Expr> {
        if self.dares() && self.random.percent(30) {
            let holds = Expr::new(Ty::Bool, Form::Prefix("!"), [self.rarely_true()]);
            return Some(Expr::new(Ty::UNIT, Form::Prefix("assert "), [holds]));
        }
        if self.random.percent(60)
            && let Some(effect) = self.themed_effect(size)
        {
            return Some(effect);
        }
        let global = self.find(|found| found.role == Role::Global(GlobalKind::Var))?;
        let (name, old) = (self.scope[global].name.clone(), self.mention(global));
        let mut value = self.expr(&old.ty, size);
        let is_counter = old.ty.number().is_some_and(|ty| ty.bits() >= 32);
        if is_counter && self.random.percent(35) {
            self.note("counter");
            let amount = if old.ty.is_word() || self.dares() { value } else { self.tamed(value) };
            let falls = old.ty != NAT || self.dares();
            value = old.infix(if falls && self.random.percent(30) { "-" } else { "+" }, amount);
        } else if self.random.percent(60) {
            value = self.involve(value, old);
        }
        let write = Expr::new(Ty::UNIT, Form::Assign(name), [value]);
        Some(match self.random.percent(25) {
            true => Expr::choose(self.expr(&Ty::Bool, 0), write, Expr::tuple(Vec::new())),
            false => write,
        })
    }

    fn after_effect(&mut self, ty: &Ty, size: u64) -> Option<Expr> {
        let effect = self.effect(size / 3)?;
        Some(Expr::bind(Pattern::Wildcard, effect, self.expr(ty, size / 2)))
    }

    fn call_in_scope(&mut self, ty: &Ty, size: u64) -> Option<Expr> {
        let function = self.find(|found| found.ty.arrow().is_some() || found.is_definition())?;
        let call = self.call(function, Some(ty), size - 1)?;
        Some(self.coerce(call, ty))
    }

    pub(super) fn lambda(
        &mut self,
        parameter: &Ty,
        body: impl FnOnce(&mut Self, Expr) -> Expr,
    ) -> Expr {
        let name = self.fresh("y");
        let variable = Expr::name(&name, parameter);
        let body = self.using(&[(name.clone(), parameter.clone())], |this| body(this, variable));
        Expr::lambda(name, parameter.clone(), body)
    }

    /// A function of the type that captures a value of any other.
    fn hiding(&mut self, function: &Ty, size: u64) -> Expr {
        self.note("polymorphic closure");
        let hidden = self.any_expr(0);
        let opener = self.expr(&Ty::function([hidden.ty.clone()], function.clone()), size);
        Expr::call(Form::Helper(Helper::Hide), [hidden, opener], function.clone())
    }

    fn chosen_closure(&mut self, ty: &Ty, size: u64) -> Option<Expr> {
        self.note("closure chosen at run time");
        let function = Ty::function([self.any_type(0)], ty.clone());
        let make = if self.random.percent(40) { Self::hiding } else { Self::expr };
        let condition = self.expr(&Ty::Bool, 0);
        let [one, other] = [(); 2].map(|()| make(self, &function, size / 3));
        let (closure, argument) = (Expr::choose(condition, one, other), function.arrow()?.0);
        Some(match self.random.index(3) {
            0 => closure.apply([self.expr(argument, size / 3)]),
            1 => Expr::new(ty.clone(), Form::Infix("|>"), [self.expr(argument, size / 3), closure]),
            _ => self.named(closure, |this, f| f.apply([this.expr(argument, size / 3)])),
        })
    }

    fn polymorphic_call(&mut self, ty: &Ty, size: u64) -> Option<Expr> {
        self.note("polymorphic call");
        let (other, times) = (self.any_type(1), self.depth);
        let arrow = |from: &Ty, to: &Ty| Ty::function([from.clone()], to.clone());
        let list = |item: &Ty| Ty::List(Rc::new(item.clone()));
        let (helper, types) = match (self.random.index(5), ty) {
            (0, _) => (Helper::Pick, vec![Ty::Bool, ty.clone(), ty.clone()]),
            (1, _) => (Helper::Compose, vec![arrow(&other, ty), arrow(&U64, &other), U64]),
            _ if !self.affords(30 * times) => return None,
            (2 | 3, Ty::List(item)) => (Helper::Map, vec![arrow(&other, item), list(&other)]),
            (2, _) => (Helper::Repeat, vec![NAT, arrow(ty, ty), ty.clone()]),
            _ => (Helper::Fold, vec![arrow(ty, &arrow(&other, ty)), ty.clone(), list(&other)]),
        };
        let repeats = Helper::RECURSIVE.contains(&helper);
        let arguments = types.iter().enumerate().map(|(position, ty)| match ty {
            _ if (helper, position) == (Helper::Repeat, 0) => self.depth_up_to(times),
            Ty::Function(_) if repeats => self.copied(times, |this| this.expr(ty, size / 3)),
            Ty::List(_) if repeats => self.structure(ty, times),
            _ => self.expr(ty, size / 3),
        });
        Some(Expr::call(Form::Helper(helper), arguments.collect::<Vec<_>>(), ty.clone()))
    }

    /// Many numbers that are made before `middle` and used after it.
    pub(super) fn crowd(&mut self, ty: &Ty, middle: impl FnOnce(&mut Self) -> Expr) -> Expr {
        self.note("many live values");
        let count = self.random.mostly_low(10..=if self.copies > 1 { 16 } else { 70 });
        self.spent += self.copies * count * 4;
        let (outside, mut values) = (self.scope.len(), Vec::new());
        for _ in 0..count {
            let word = self.word_type();
            let size = u64::from(self.random.percent(10));
            let (name, seed) = (self.fresh("x"), self.expr(&word, size));
            let operator = self.random.pick(&["*", "^", "*", ">>"]);
            let value = seed.by(operator, self.random.between(1, 120) | 1);
            self.declare(&name, &word);
            values.push((name, value));
        }
        let middle = middle(self);
        let mut sum = self.digest(middle, &U64, 1);
        let mut order: Vec<_> = (outside..self.scope.len()).collect();
        self.random.shuffle(&mut order);
        for index in order {
            sum = sum.infix(self.random.pick(&["+", "^", "-"]), self.mention(index).cast(&U64));
        }
        self.scope.truncate(outside);
        let body = self.coerce(sum, ty);
        values
            .into_iter()
            .rfold(body, |body, (name, value)| Expr::bind(Pattern::Bind(name), value, body))
    }

    /// A value of the type that depends on one of any other.
    pub(super) fn coerce(&mut self, value: Expr, ty: &Ty) -> Expr {
        match (&value.ty, ty) {
            (from, to) if from == to => value,
            (Ty::Number(_), Ty::Number(_)) => self.convert(value, ty),
            (Ty::Number(_), Ty::Bool) => self.compare_to_constant(value),
            (_, Ty::Number(_) | Ty::Bool) => {
                let number = self.digest(value, if ty.is_word() { ty } else { &U64 }, 1);
                self.coerce(number, ty)
            }
            _ => self.named(value, |this, _| this.introduce(ty, 1)),
        }
    }
}
