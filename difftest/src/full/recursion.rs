//! Recursive groups: what drives them, and where their calls stand.

use super::Generator;
use super::packet::{byte, has};
use super::scope::{Role, Variable};
use crate::syntax::{Def, Expr, Form, NAT, Name, Pattern, Ty, U8, U64};
use std::rc::Rc;
use sysr_frontend::core::NumberType;

/// How a group's first parameter leads it to its end.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Driver {
    Down,
    Predecessor,
    UpTo(u64),
    Halving,
    Structure,
    /// Moves along the packet by what it reads there.
    Offset,
    /// It is anything at all, so the recursion may never end.
    Wandering,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Shape {
    Tail,
    NonTail,
    /// Calls in exclusive arms, with work after the arms meet.
    Exclusive,
    Continuation,
    Tree,
    /// A call in an argument of another.
    Nested,
    /// A call at any place in an expression, such as in a closure.
    Scattered,
    /// A call within a `let rec` of the body.
    Enclosing,
}

#[derive(Clone)]
pub(super) struct Signature {
    pub name: Name,
    pub parameters: Vec<(Name, Ty)>,
    pub result: Ty,
}

/// A group whose bodies are being made.
#[derive(Clone)]
pub(super) struct Recursion {
    pub members: Vec<Signature>,
    pub driver: Driver,
    pub shape: Shape,
    pub fuel: u64,
    /// The member that is being made.
    current: usize,
    /// First arguments that are nearer the end. Empty in the case that ends.
    smaller: Vec<Expr>,
    /// How many more calls may be put in any expression.
    spare_calls: u32,
}

impl Signature {
    fn ty(&self) -> Ty {
        Ty::function(self.parameters.iter().map(|(_, ty)| ty.clone()), self.result.clone())
    }

    pub(super) fn parameter(&self, index: usize) -> Expr {
        Expr::name(&self.parameters[index].0, &self.parameters[index].1)
    }
}

impl Recursion {
    pub(super) fn new(members: Vec<Signature>, driver: Driver, shape: Shape, fuel: u64) -> Self {
        Self { members, driver, shape, fuel, current: 0, smaller: Vec::new(), spare_calls: 0 }
    }

    fn copies(&self) -> u64 {
        match self.shape {
            Shape::Tree | Shape::Nested | Shape::Enclosing => (2 << self.fuel) - 1,
            _ => (self.fuel + 1) * self.members.len() as u64,
        }
    }
}

impl Shape {
    pub(super) fn feature(self) -> &'static str {
        match self {
            Self::Tail => "tail recursion",
            Self::NonTail => "non-tail recursion",
            Self::Exclusive => "recursion in exclusive arms",
            Self::Continuation => "recursion with a continuation",
            Self::Tree => "tree recursion",
            Self::Nested => "nested recursion",
            Self::Scattered => "recursion at any place",
            Self::Enclosing => "recursion through a let rec",
        }
    }
}

impl Generator<'_> {
    fn plan_group(&mut self, members: usize, takes_packet: bool, sees_packet: bool) -> Recursion {
        let is_inner = self.copies > 1;
        let shape = self.random.weighted(&[
            (10, Shape::Tail),
            (6, Shape::NonTail),
            (3, Shape::Exclusive),
            (2, Shape::Continuation),
            (3, Shape::Scattered),
            (if is_inner { 0 } else { 3 }, Shape::Tree),
            (if is_inner { 0 } else { 1 }, Shape::Nested),
            (if self.affords(100) { 2 } else { 0 }, Shape::Enclosing),
        ]);
        let fuel = match shape {
            _ if is_inner => self.random.within(1..=2),
            Shape::Tree | Shape::Nested | Shape::Enclosing => self.amount(&[2, 2, 3]),
            // Enough levels for several bands, and a part of one.
            Shape::Tail if self.cramped && self.random.percent(50) => self.random.within(6..=19),
            _ => self.depth,
        };
        let driver = self.random.weighted(&[
            (8, Driver::Down),
            (4, Driver::Predecessor),
            (2, Driver::UpTo(fuel)),
            (2, Driver::Halving),
            (3, Driver::Structure),
            (if sees_packet { 12 } else { 0 }, Driver::Offset),
            (1, Driver::Wandering),
        ]);
        let counter = match driver {
            Driver::Predecessor | Driver::Offset => NAT,
            Driver::Structure => (self.data.iter().find(|ty| ty.is_recursive()).cloned())
                .unwrap_or_else(|| Ty::List(Rc::new(self.any_type(0)))),
            _ => self.number_type(),
        };
        let result = self.any_type(1);
        let members = (0..members).map(|_| {
            let count = self.amount(&[0, 0, 1, 1, 1, 1, 2, 3, 6]);
            let mut parameters = self.parameters(count, takes_packet);
            parameters.insert(0, (self.fresh("i"), counter.clone()));
            match shape {
                Shape::Continuation => parameters
                    .push((self.fresh("k"), Ty::function([result.clone()], result.clone()))),
                Shape::Nested => parameters.push((self.fresh("a"), result.clone())),
                _ => {}
            }
            Signature { name: self.fresh("f"), parameters, result: result.clone() }
        });
        Recursion::new(members.collect(), driver, shape, fuel)
    }

    pub(super) fn define_group(&mut self, has_packet: bool) {
        let members = self.amount(&[1, 1, 1, 1, 1, 1, 2, 2, 3]) as usize;
        let group = self.plan_group(members, has_packet, has_packet);
        self.define(group, Self::step);
    }

    /// `step` makes the case of a body that recurses.
    pub(super) fn define(
        &mut self,
        group: Recursion,
        step: impl Fn(&mut Self, &Recursion) -> Expr,
    ) {
        let bodies = self.bodies(&group, step);
        for (Signature { name, parameters, .. }, body) in group.members.into_iter().zip(bodies) {
            self.module.defs.push(Def { name, parameters, body, hook: None });
        }
    }

    pub(super) fn local_recursion(&mut self, ty: &Ty, size: u64) -> Expr {
        let sees_packet = self.packet().is_some();
        let group = self.plan_group(1, false, sees_packet);
        let (member, body) = (&group.members[0], self.bodies(&group, Self::step).remove(0));
        let abstract_over = |body, (name, ty)| Expr::lambda(name, ty, body);
        let function = member.parameters.iter().cloned().rfold(body, abstract_over);
        let call = self.call(self.scope.len() - 1, None, 2).expect("it takes no packet");
        let rest = self.named(call, |this, _| this.expr(ty, size / 2));
        self.scope.pop();
        Expr::new(ty.clone(), Form::LetRec(member.name.clone()), [function, rest])
    }

    /// Also brings the first member into scope.
    fn bodies(
        &mut self,
        group: &Recursion,
        step: impl Fn(&mut Self, &Recursion) -> Expr,
    ) -> Vec<Expr> {
        self.note(group.shape.feature());
        match group.driver {
            Driver::Wandering => self.note("recursion that may not end"),
            Driver::Structure => self.note("recursion on a list or a tree"),
            Driver::Offset => self.note("recursion along the packet"),
            _ => {}
        }
        if group.members.len() > 1 {
            self.note("mutual recursion");
        }
        let (before, mut bodies) = (self.spent, Vec::new());
        for (current, member) in group.members.iter().enumerate() {
            self.module.fuels.insert(member.name.clone(), group.fuel);
            self.recursions.push(Recursion { current, ..group.clone() });
            let copies = group.copies().div_ceil(group.members.len() as u64);
            let body = |this: &mut Self| this.cases(member, |this| step(this, group));
            // A continuation that is called twice doubles the code at each level.
            let hidden = usize::from(group.shape == Shape::Continuation && group.fuel > 2);
            let visible = &member.parameters[..member.parameters.len() - hidden];
            bodies.push(self.copied(copies, |this| this.seeing(visible, body)));
            self.recursions.pop();
        }
        let cost = (std::mem::replace(&mut self.spent, before) - before) / self.copies;
        let (first, role) =
            (&group.members[0], Role::Recursive { driver: group.driver, fuel: group.fuel });
        self.scope.push(Variable { cost, ..Variable::new(&first.name, &first.ty(), role) });
        bodies
    }

    fn innermost(&mut self) -> &mut Recursion {
        self.recursions.last_mut().expect("a body is being made")
    }

    /// A member's body: the test of its first parameter, the case that ends, and the step.
    fn cases(&mut self, member: &Signature, step: impl FnOnce(&mut Self) -> Expr) -> Expr {
        let (counter, result) = (member.parameter(0), &member.result);
        let Recursion { driver, shape, .. } = *self.innermost();
        let mut end = self.expr(result, 1);
        match shape {
            Shape::Continuation => end = member.parameter(member.parameters.len() - 1).apply([end]),
            _ => {
                for index in 1..member.parameters.len() {
                    end = self.involve(end, member.parameter(index));
                }
            }
        }
        let step_to = |this: &mut Self, smaller| {
            this.innermost().smaller = smaller;
            step(this)
        };
        let (ends, next) = match driver {
            Driver::Down => {
                (counter.clone().by(self.random.pick(&["==", "<="]), 0), counter.by("-", 1))
            }
            Driver::UpTo(limit) => (counter.clone().by(">=", limit.into()), counter.by("+", 1)),
            Driver::Halving => (counter.clone().by("==", 0), counter.by("/", 2)),
            Driver::Wandering => (self.rarely_true(), self.expr(&counter.ty, 1)),
            Driver::Offset => {
                let packet = self.packet().expect("the driver was chosen for a packet");
                let here = byte(&packet, counter.clone());
                let ends = match self.random.index(3) {
                    0 => here.clone().by("&", 3).by("==", 0),
                    1 => Expr::new(Ty::Bool, Form::Prefix("!"), [has(&packet, counter.clone(), 2)])
                        .infix("||", here.clone().by("&", 3).by("==", 1)),
                    _ => counter.clone().by(">", self.random.between(10, 16)),
                };
                let stride = here.by("%", self.random.between(2, 6)).cast(&NAT);
                (ends, counter.infix("+", stride).by("+", self.random.between(1, 3)))
            }
            Driver::Predecessor | Driver::Structure => {
                let mut bound = Vec::new();
                let pattern = match driver {
                    Driver::Structure => self.opened(&counter.ty, 1, &mut bound),
                    _ => {
                        bound.push((self.fresh("m"), NAT));
                        Pattern::Suc(Pattern::Bind(bound[0].0.clone()).into())
                    }
                };
                let smaller = bound.iter().filter(|(_, ty)| *ty == counter.ty);
                let smaller = smaller.map(|(name, ty)| Expr::name(name, ty)).collect();
                let step = self.seeing(&bound, |this| step_to(this, smaller));
                return Expr::matching(
                    counter,
                    vec![(vec![pattern], step), (vec![Pattern::Wildcard], end)],
                );
            }
        };
        Expr::choose(ends, end, step_to(self, vec![next]))
    }

    /// The case of a body that recurses, in the group's shape.
    pub(super) fn step(&mut self, group: &Recursion) -> Expr {
        let (result, level) = (&group.members[0].result, self.recursions.len() - 1);
        let call = |this: &mut Self| this.recursive_call(level, None);
        let size = self.amount(&[1, 2, 4]);
        let finish = |this: &mut Self, value| this.named(value, |this, _| this.expr(result, size));
        self.around(result, &mut |this| match group.shape {
            Shape::Tail => call(this),
            Shape::NonTail if this.affords(100) && this.random.percent(15) => {
                this.crowd(result, call)
            }
            Shape::NonTail => {
                let value = call(this);
                finish(this, value)
            }
            Shape::Exclusive => {
                let condition = this.expr(&Ty::Bool, 1);
                let [one, other] = [(); 2].map(|()| {
                    let value = call(this);
                    if this.random.percent(50) { finish(this, value) } else { value }
                });
                finish(this, Expr::choose(condition, one, other))
            }
            Shape::Tree => {
                let first = call(this);
                this.named(first, |this, _| {
                    let second = call(this);
                    finish(this, second)
                })
            }
            Shape::Nested => {
                let inner = call(this);
                this.recursive_call(level, Some(inner))
            }
            Shape::Continuation => {
                let member = &group.members[this.innermost().current];
                let rest = member.parameter(member.parameters.len() - 1);
                let then = this.lambda(result, |this, value| {
                    let more = this.expr(result, size);
                    rest.apply([this.involve(more, value)])
                });
                this.recursive_call(level, Some(then))
            }
            Shape::Scattered | Shape::Enclosing => {
                this.innermost().spare_calls = 1;
                let made = match group.shape {
                    Shape::Enclosing => this.local_recursion(result, 0),
                    _ => this.expr(result, 6),
                };
                match std::mem::take(&mut this.innermost().spare_calls) {
                    0 => made,
                    _ => {
                        let value = call(this);
                        this.involve(value, made)
                    }
                }
            }
        })
    }

    /// Puts bindings, effects and branches around `core`, which stays in tail position.
    fn around(&mut self, ty: &Ty, core: &mut dyn FnMut(&mut Self) -> Expr) -> Expr {
        let Recursion { shape, fuel, .. } = *self.innermost();
        match self.random.index(14) {
            0 | 1 => {
                let (name, value) = (self.fresh("x"), self.any_expr(3));
                let body =
                    self.seeing(&[(name.clone(), value.ty.clone())], |this| this.around(ty, core));
                Expr::bind(Pattern::Bind(name), value, body)
            }
            2..5 if let Some(effect) = self.effect(1) => {
                Expr::bind(Pattern::Wildcard, effect, self.around(ty, core))
            }
            5 if fuel < 20 => {
                Expr::choose(self.rarely_true(), self.expr(ty, 1), self.around(ty, core))
            }
            6 | 7 if matches!(shape, Shape::Tail | Shape::NonTail) => {
                Expr::choose(self.expr(&Ty::Bool, 1), core(self), core(self))
            }
            _ => core(self),
        }
    }

    /// A call within the group at this level of nesting, perhaps with a given last argument.
    pub(super) fn recursive_call(&mut self, level: usize, mut last: Option<Expr>) -> Expr {
        let Recursion { members, current, smaller, .. } = &self.recursions[level];
        let callee =
            members[(current + usize::from(self.random.percent(85))) % members.len()].clone();
        let mut arguments = vec![self.random.pick(smaller)];
        let stays = callee.name == members[*current].name;
        for (index, (_, ty)) in callee.parameters.iter().enumerate().skip(1) {
            let given = last.take_if(|_| index + 1 == callee.parameters.len());
            arguments.push(given.unwrap_or_else(|| match self.random.index(5) {
                _ if *ty == Ty::Packet => self.expr(ty, 0),
                1..4 if stays && ty.is_bulk() && !self.theme.is_plain() => {
                    self.note("change at each level of a recursion");
                    self.changed(callee.parameter(index), 0)
                }
                0 if stays => callee.parameter(index),
                1 | 2 if stays => {
                    let value = self.expr(ty, 1);
                    self.involve(value, callee.parameter(index))
                }
                choice => self.expr(ty, choice as u64 / 2),
            }));
        }
        Expr::name(&callee.name, &callee.ty()).apply(arguments)
    }

    pub(super) fn spare_recursive_call(&mut self, ty: &Ty, _size: u64) -> Option<Expr> {
        let level = self.recursions.iter().position(|group| group.spare_calls > 0)?;
        self.recursions[level].spare_calls -= 1;
        let call = self.recursive_call(level, None);
        Some(self.coerce(call, ty))
    }

    /// The offset that an enclosing recursion carries along the packet.
    pub(super) fn carried_offset(&self) -> Option<Expr> {
        let group = self.recursions.iter().rfind(|group| group.driver == Driver::Offset)?;
        Some(group.members[group.current].parameter(0))
    }

    /// A `nat` that is known only at run time, and is seldom above `most`.
    pub(super) fn depth_up_to(&mut self, most: u64) -> Expr {
        let depth = self.find(|found| found.role == Role::Depth).map(|index| self.mention(index));
        match depth {
            Some(depth) if most == self.depth => depth,
            Some(depth) if most > self.depth => {
                depth.by("*", most.into()).by("/", self.depth.into())
            }
            Some(depth) => {
                // The one input that is meant to go too deep still does.
                let fits = depth.clone().by("<=", most.into());
                let is_kept = fits.infix("||", depth.clone().by(">", self.depth.into()));
                Expr::choose(is_kept, depth, Expr::number(&NAT, most.into()))
            }
            None => self.number_leaf(&U8).by("%", i128::from(most.min(200)) + 1).cast(&NAT),
        }
    }

    /// The first argument of a call from outside a group.
    pub(super) fn start(&mut self, driver: &Driver, ty: &Ty, fuel: u64) -> Expr {
        match *driver {
            Driver::Structure => self.structure(ty, fuel),
            Driver::Offset => self.number_leaf(&U8).by("&", 3).cast(&NAT).by("+", 4),
            Driver::Wandering => self.expr(ty, 0),
            _ if fuel < 20 && self.random.percent(4) => {
                Expr::number(ty, self.random.within(0..=fuel).into())
            }
            Driver::Down | Driver::Predecessor => self.depth_up_to(fuel).cast(ty),
            Driver::UpTo(limit) => {
                let int = Ty::Number(NumberType::Int);
                let start =
                    Expr::number(&int, limit.into()).infix("-", self.depth_up_to(fuel).cast(&int));
                self.convert(start, ty)
            }
            Driver::Halving => {
                let bits = self.depth_up_to(fuel.min(7)).cast(&U64);
                self.convert(Expr::number(&U64, 1).infix("<<", bits).by("-", 1).cast(&U8), ty)
            }
        }
    }
}
