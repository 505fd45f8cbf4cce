//! The names in scope: binding them, picking among them, and seeing that they get used.

use super::Generator;
use super::recursion::Driver;
use crate::syntax::{Expr, Form, Name, Pattern, Ty, U8, U64};
use sysr_frontend::core::GlobalKind;

#[derive(Clone)]
pub(super) struct Variable {
    pub name: Name,
    pub ty: Ty,
    pub role: Role,
    pub uses: u32,
    /// About how many expressions a call unrolls to.
    pub cost: u64,
}

#[derive(Clone, PartialEq)]
pub(super) enum Role {
    Local,
    /// The input that says how deep to recurse.
    Depth,
    Global(GlobalKind),
    Map,
    Def,
    /// Seen from outside its group. Its first argument drives it.
    Recursive {
        driver: Driver,
        fuel: u64,
    },
}

impl Variable {
    pub(super) fn new(name: &Name, ty: &Ty, role: Role) -> Self {
        let cost = if ty.arrow().is_some() { 8 } else { 0 };
        Self { name: name.clone(), ty: ty.clone(), role, uses: 0, cost }
    }

    pub(super) fn is_definition(&self) -> bool {
        matches!(self.role, Role::Def | Role::Recursive { .. })
    }
}

impl Generator<'_> {
    /// The caller ends the name's scope.
    pub(super) fn declare(&mut self, name: &Name, ty: &Ty) {
        self.scope.push(Variable::new(name, ty, Role::Local));
    }

    pub(super) fn seeing<T>(
        &mut self,
        bound: &[(Name, Ty)],
        make: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let outside = self.scope.len();
        bound.iter().for_each(|(name, ty)| self.declare(name, ty));
        let made = make(self);
        self.scope.truncate(outside);
        made
    }

    /// As [`Self::seeing`], and mixes what the body left unused into a number that it gives.
    pub(super) fn using(
        &mut self,
        bound: &[(Name, Ty)],
        make: impl FnOnce(&mut Self) -> Expr,
    ) -> Expr {
        let first = self.scope.len();
        self.seeing(bound, |this| {
            let mut body = make(this);
            for index in first..first + bound.len() {
                // What the body has changed must not show through the old name.
                let Variable { uses, ref ty, .. } = this.scope[index];
                let outlives = this.theme.bulk && ty.is_bulk() && this.random.percent(30);
                if outlives || uses == 0 && this.random.percent(90) {
                    let value = this.mention(index);
                    body = this.involve(body, value);
                }
            }
            body
        })
    }

    /// Makes a number, a `bool`, a vector or a `Buf` depend on another value too.
    pub(super) fn involve(&mut self, body: Expr, other: Expr) -> Expr {
        let ty = body.ty.clone();
        match ty {
            _ if other.ty == Ty::Packet => body,
            Ty::Number(_) => {
                let word = if ty.is_word() { &ty } else { &U64 };
                let other = self.digest(other, word, 1);
                let mixed = self.mix(body.cast(word), other);
                self.convert(mixed, &ty)
            }
            Ty::Bool => body.infix("!=", self.coerce(other, &ty)),
            Ty::Vector(..) if self.affords(0) => self.involved_vector(body, other),
            Ty::Buf(_) if self.affords(0) => {
                Expr::call(Form::Builtin("Buf.push"), [body, self.coerce(other, &U8)], ty)
            }
            _ => body,
        }
    }

    /// `let x = value in body`, where the body is sure to get the chance to use `x`.
    pub(super) fn named(
        &mut self,
        value: Expr,
        body: impl FnOnce(&mut Self, Expr) -> Expr,
    ) -> Expr {
        let name = self.fresh("x");
        let variable = Expr::name(&name, &value.ty);
        let body = self.using(&[(name.clone(), value.ty.clone())], |this| body(this, variable));
        Expr::bind(Pattern::Bind(name), value, body)
    }

    /// Lets the body repeat a value without computing it again.
    pub(super) fn shared(
        &mut self,
        value: Expr,
        body: impl FnOnce(&mut Self, Expr) -> Expr,
    ) -> Expr {
        if matches!(value.form, Form::Name(_) | Form::Number(_)) {
            return body(self, value);
        }
        self.named(value, |this, variable| {
            this.mention(this.scope.len() - 1);
            body(this, variable)
        })
    }

    pub(super) fn mention(&mut self, index: usize) -> Expr {
        let variable = &mut self.scope[index];
        variable.uses += 1;
        self.latest = Some(variable.name.clone());
        self.spent += self.copies * variable.cost;
        Expr::name(&variable.name, &variable.ty)
    }

    /// Favours the variables that are not used yet, and shuns the last that was.
    pub(super) fn find(&mut self, wanted: impl Fn(&Variable) -> bool) -> Option<usize> {
        let weight = |variable: &Variable| match variable.role {
            Role::Depth => 2,
            _ if Some(&variable.name) == self.latest.as_ref() => 1,
            Role::Local if variable.uses == 0 => 30,
            _ => 6,
        };
        let found: Vec<_> = (self.scope.iter().enumerate())
            .filter(|(_, variable)| wanted(variable))
            .filter(|(_, variable)| !variable.is_definition() || self.affords(variable.cost))
            .map(|(index, variable)| (weight(variable), index))
            .collect();
        (!found.is_empty()).then(|| self.random.weighted(&found))
    }

    pub(super) fn variable(&mut self, wanted: impl Fn(&Ty) -> bool) -> Option<Expr> {
        let fits =
            |found: &Variable| wanted(&found.ty) && !matches!(found.role, Role::Recursive { .. });
        self.find(fits).map(|index| self.mention(index))
    }

    /// Applies a function until it has the wanted type or is none. Fails for want of a packet.
    pub(super) fn call(&mut self, index: usize, wanted: Option<&Ty>, size: u64) -> Option<Expr> {
        let mut function = self.mention(index);
        let mut arguments = Vec::new();
        let mut left = function.ty.clone();
        if let Variable { role: Role::Recursive { driver, mut fuel }, name, .. } =
            self.scope[index].clone()
        {
            if fuel < 10 && self.random.percent(12) {
                self.note("fuel at a use");
                fuel = self.random.within(fuel.saturating_sub(2)..=fuel);
                function.form = Form::Fuelled(name, fuel);
            }
            let (first, rest) = left.arrow().expect("a recursion has a parameter");
            arguments.push(self.start(&driver, first, fuel));
            left = rest.clone();
        }
        while let Some((parameter, rest)) = left.arrow().filter(|_| Some(&left) != wanted) {
            arguments.push(match parameter {
                Ty::Packet => self.packet()?,
                _ => self.expr(parameter, size / 2),
            });
            left = rest.clone();
        }
        Some(function.apply(arguments))
    }
}
