//! Small recursions whose guards and steps are drawn apart, so that some end, some only nearly do,
//! and some wrap around for ever.

use crate::generated::Generated;
use crate::inputs::Depth;
use crate::random::{Random, clamp};
use crate::syntax::{Def, Expr, Form, Module, NAT, Name, Pattern, Ty, U8, U32, U64};
use std::collections::BTreeSet;
use sysr_frontend::core::NumberType;

const FUEL: u64 = 20;
const COMPARISONS: [&str; 6] = ["==", "!=", "<", "<=", ">", ">="];

type Parameters = Vec<(Name, Ty)>;

struct Generator<'a> {
    random: &'a mut Random,
    /// Of every number in the program.
    ty: Ty,
    members: Vec<(Name, Parameters)>,
    /// The variables in scope.
    numbers: Vec<Expr>,
    lists: Vec<Expr>,
    names: u32,
}

pub(crate) fn generate(random: &mut Random) -> Generated {
    let [int, half] = [NumberType::Int, NumberType::U16].map(Ty::Number);
    let ty = random.weighted(&[(8, U8), (1, half), (1, U32), (2, U64), (3, NAT), (2, int)]);
    let (members, numbers, lists) = Default::default();
    let mut generator = Generator { random, ty, members, numbers, lists, names: 0 };
    let module = generator.module();
    Generated { module, depth: Depth::Unknown, features: BTreeSet::new(), cramped: false }
}

impl Generator<'_> {
    fn fresh(&mut self, stem: &str) -> Name {
        self.names += 1;
        format!("{stem}{}", self.names).into()
    }

    fn list_type(&self) -> Ty {
        Ty::List(self.ty.clone().into())
    }

    fn module(&mut self) -> Module {
        let mut types = vec![self.ty.clone(); self.random.pick(&[1, 1, 2, 2, 2, 3])];
        types.extend(vec![self.list_type(); self.random.pick(&[0, 0, 0, 0, 1, 1, 2])]);
        for _ in 0..self.random.pick(&[1, 1, 1, 1, 2]) {
            let (name, parameters) = (self.fresh("f"), self.parameters(&types));
            self.members.push((name, parameters));
        }
        let mut module = Module::default();
        for (name, parameters) in self.members.clone() {
            self.enter(&parameters);
            let body = self.body();
            module.fuels.insert(name.clone(), FUEL);
            module.defs.push(Def { name, parameters, body, hook: None });
        }
        let parameters = self.parameters(&[self.ty.clone(), self.ty.clone()]);
        self.enter(&parameters);
        let body = self.main();
        module.defs.push(Def { name: "main".into(), parameters, body, hook: None });
        module
    }

    fn parameters(&mut self, types: &[Ty]) -> Parameters {
        types.iter().map(|ty| (self.fresh("x"), ty.clone())).collect()
    }

    fn enter(&mut self, parameters: &Parameters) {
        let variables = parameters.iter().map(|(name, ty)| Expr::name(name, ty));
        (self.numbers, self.lists) = variables.partition(|variable| variable.ty == self.ty);
    }

    fn constant(&mut self) -> Expr {
        let ty = self.ty.number().expect("it is a number");
        let number = match self.random.index(8) {
            0..4 => self.random.pick(&[0, 0, 1, 2]),
            4..6 => clamp(ty, self.random.between(-20, 300)),
            _ => self.random.edge(ty),
        };
        Expr::number(&self.ty, number)
    }

    fn variable(&mut self) -> Expr {
        self.random.pick(&self.numbers)
    }

    fn operand(&mut self) -> Expr {
        if self.random.percent(40) { self.variable() } else { self.constant() }
    }

    /// Something made from the number.
    fn step(&mut self, from: Expr) -> Expr {
        let words = u64::from(self.ty.is_word());
        let operators = [
            (8, "-"),
            (6, "+"),
            (3, "/"),
            (2, "%"),
            (1, "*"),
            (2 * words, ">>"),
            (words, "<<"),
            (words, "&"),
            (words, "|"),
            (words, "^"),
        ];
        let operator = self.random.weighted(&operators);
        let stepped = match self.random.index(12) {
            0..8 => from.by(operator, self.random.pick(&[1, 1, 1, 2, 2, 3, 7, 10])),
            8 => from
                .cast(&self.random.pick(&[U8, U32, NAT, Ty::Number(NumberType::Int)]))
                .cast(&self.ty),
            _ => from.infix(operator, self.operand()),
        };
        if self.random.percent(12) { self.step(stepped) } else { stepped }
    }

    fn guard(&mut self) -> Expr {
        let mut left = self.variable();
        if self.random.percent(20) {
            left = self.step(left);
        }
        let guard = left.infix(self.random.pick(&COMPARISONS), self.operand());
        match self.random.percent(15) {
            true => guard.infix(self.random.pick(&["&&", "||"]), self.guard()),
            false => guard,
        }
    }

    fn cons(&mut self, tail: Expr) -> Expr {
        Expr::new(self.list_type(), Form::Construct(1), [self.operand(), tail])
    }

    fn body(&mut self) -> Expr {
        let end = self.operand();
        if let Some(list) = self.random.try_pick(&self.lists).filter(|_| self.random.percent(80)) {
            let (head, tail) = (self.fresh("x"), self.fresh("x"));
            self.numbers.push(Expr::name(&head, &self.ty));
            // The tail takes the list's place in calls, and the list is left to be drawn.
            let at = self.lists.iter().position(|own| *own == list).expect("it was drawn");
            self.lists[at] = Expr::name(&tail, &list.ty);
            self.lists.push(list.clone());
            let cell = Pattern::Construct(1, vec![Pattern::Bind(head), Pattern::Bind(tail)]);
            let arms = vec![(vec![cell], self.recursion()), (vec![Pattern::Wildcard], end)];
            return Expr::matching(list, arms);
        }
        let first = self.numbers[0].clone();
        let guard = match self.random.index(4) {
            0 => first.by("==", 0),
            1 => first.infix(self.random.pick(&[">=", "<=", ">", "<"]), self.operand()),
            _ => self.guard(),
        };
        Expr::choose(guard, end, self.recursion())
    }

    fn recursion(&mut self) -> Expr {
        match self.random.index(16) {
            0..3 => Expr::choose(self.guard(), self.recursion(), self.call(true)),
            3..5 => Expr::choose(self.guard(), self.operand(), self.recursion()),
            5 | 6 => {
                let call = self.call(true);
                self.step(call)
            }
            7 => {
                let inner = self.call(true);
                self.then_use(inner, |this| this.call(true))
            }
            8 => {
                let (name, argument) = (self.fresh("x"), self.variable());
                self.numbers.push(Expr::name(&name, &self.ty));
                let call = self.call(true);
                self.numbers.pop();
                Expr::lambda(name, self.ty.clone(), call).apply([self.step(argument)])
            }
            _ => self.call(true),
        }
    }

    /// Names the value, and has it stand for the first number in what follows.
    fn then_use(&mut self, value: Expr, rest: impl FnOnce(&mut Self) -> Expr) -> Expr {
        let name = self.fresh("x");
        let hidden = std::mem::replace(&mut self.numbers[0], Expr::name(&name, &self.ty));
        let rest = rest(self);
        self.numbers[0] = hidden;
        Expr::bind(Pattern::Bind(name), value, rest)
    }

    fn call(&mut self, is_inner: bool) -> Expr {
        let (name, parameters) = self.random.pick(&self.members);
        let numbers = parameters.iter().filter(|(_, ty)| *ty == self.ty).count();
        let argument = |at: usize| match at.checked_sub(numbers) {
            None => self.number_argument(at, is_inner),
            Some(at) => self.list_argument(at),
        };
        let arguments: Vec<_> = (0..parameters.len()).map(argument).collect();
        Expr::call(Form::Name(name), arguments, self.ty.clone())
    }

    fn number_argument(&mut self, at: usize, is_inner: bool) -> Expr {
        let own = self.numbers[at % self.numbers.len()].clone();
        let from = if self.random.percent(15) { self.variable() } else { own };
        match self.random.index(10) {
            0..3 if !is_inner => from.by("%", self.random.pick(&[2, 10, 100, 255])),
            3 if !is_inner || at > 0 => self.constant(),
            4..8 if !is_inner || at > 0 => from,
            _ => self.step(from),
        }
    }

    fn list_argument(&mut self, at: usize) -> Expr {
        let Some(own) = self.lists.get(at).cloned() else {
            let empty = Expr::new(self.list_type(), Form::Construct(0), []);
            return (0..self.random.index(6)).fold(empty, |tail, _| self.cons(tail));
        };
        let list = if self.random.percent(25) { self.random.pick(&self.lists) } else { own };
        match self.random.index(12) {
            0 | 1 => self.cons(list),
            2 => Expr::call(Form::Builtin("List.reverse"), [list], self.list_type()),
            _ => list,
        }
    }

    /// One call, perhaps under a guard, or on the result of another.
    fn main(&mut self) -> Expr {
        match self.random.index(8) {
            0..3 => Expr::choose(self.guard(), self.main(), self.constant()),
            3 => {
                let first = self.call(false);
                self.then_use(first, |this| this.call(false))
            }
            _ => self.call(false),
        }
    }
}
