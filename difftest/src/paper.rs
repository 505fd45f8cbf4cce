//! The generator of section 4 of the recursion unrolling paper: well-typed programs that terminate.
//!
//! A `nat` carries an index, and a variable may stand where a supertype of its own is wanted. The
//! rules are the paper's, with these differences:
//!
//! - The arguments of the recursive function are `main`'s parameters, or terms over them.
//! - The body matches on its first parameter, and the function's name occurs only as applied to
//!   the predecessor. With a match on another parameter, a standard call need not descend.
//! - A body has at most two recursive calls, so that its unrolling stays small.

use crate::generated::Generated;
use crate::inputs::Depth;
use crate::random::Random;
use crate::syntax::{Def, Expr, Form, Module, NAT, Name, Pattern, Ty};
use std::collections::BTreeSet;

#[derive(Clone)]
enum Indexed {
    Nat(u64),
    Arrow(Box<Indexed>, Box<Indexed>),
}

impl Indexed {
    fn arrow(parameter: Self, result: Self) -> Self {
        Self::Arrow(parameter.into(), result.into())
    }

    fn is_subtype_of(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Nat(index), Self::Nat(limit)) => index <= limit,
            (Self::Arrow(from, to), Self::Arrow(other_from, other_to)) => {
                other_from.is_subtype_of(from) && to.is_subtype_of(other_to)
            }
            _ => false,
        }
    }

    fn erased(&self) -> Ty {
        match self {
            Self::Nat(_) => NAT,
            Self::Arrow(parameter, result) => Ty::function([parameter.erased()], result.erased()),
        }
    }

    /// The parameters' types, and the type after all of them.
    fn signature(&self) -> (Vec<Self>, Self) {
        let Self::Arrow(parameter, result) = self else { return (Vec::new(), self.clone()) };
        let (mut parameters, result) = result.signature();
        parameters.insert(0, (**parameter).clone());
        (parameters, result)
    }
}

/// The paper's `d` and `r`.
#[derive(Clone, Copy)]
struct Limits {
    depth: u64,
    index: u64,
}

impl Limits {
    fn halved(self) -> Self {
        Self { depth: self.depth / 2, ..self }
    }

    fn lowered(self) -> Self {
        Self { index: self.index.saturating_sub(1), ..self }
    }
}

struct Generator<'a> {
    random: &'a mut Random,
    context: Vec<(Name, Indexed)>,
    /// The standard recursive call, with the type that is left after its first argument.
    recursion: Option<(Expr, Indexed)>,
    calls_left: u32,
    names: u32,
}

const MOST_CALLS: u32 = 2;

pub(crate) fn generate(random: &mut Random) -> Generated {
    let limits = Limits { depth: random.pick(&[2, 4, 4, 8, 8, 16]), index: random.within(2..=6) };
    let mut generator = Generator {
        random,
        context: Vec::new(),
        recursion: None,
        calls_left: MOST_CALLS,
        names: 0,
    };
    let ty = generator.function_type(limits);
    let function = generator.recursive_function(&ty, limits);
    let main = generator.main(&function, &ty, limits);
    let fuel = if generator.calls_left == 0 { limits.index.min(3) } else { limits.index };
    let fuels = [(function.name.clone(), fuel)].into();
    let module = Module { globals: Vec::new(), defs: vec![function, main], fuels };
    Generated {
        module,
        depth: Depth::UpTo(fuel),
        features: BTreeSet::new(),
        cramped: random.percent(33),
    }
}

impl Generator<'_> {
    fn declare(&mut self, ty: &Indexed) -> (Name, Ty) {
        self.names += 1;
        let name: Name = format!("v{}", self.names).into();
        self.context.push((name.clone(), ty.clone()));
        (name, ty.erased())
    }

    /// `Θℕ`
    fn nat_type(&mut self, limits: Limits) -> Indexed {
        Indexed::Nat(self.random.within(1..=limits.index.max(1)))
    }

    /// `Θ→`
    fn function_type(&mut self, limits: Limits) -> Indexed {
        let parameter = self.nat_type(limits);
        let result =
            if limits.depth < 2 { self.nat_type(limits) } else { self.any_type(limits.halved()) };
        Indexed::arrow(parameter, result)
    }

    /// `Θ`
    fn any_type(&mut self, limits: Limits) -> Indexed {
        if self.random.percent(50) { self.nat_type(limits) } else { self.function_type(limits) }
    }

    /// `{var}`
    fn variable(&mut self, ty: &Indexed) -> Option<Expr> {
        let fitting: Vec<_> =
            self.context.iter().filter(|(_, found)| found.is_subtype_of(ty)).collect();
        self.random.try_pick(&fitting).map(|(name, ty)| Expr::name(name, &ty.erased()))
    }

    /// `{zero}`, `{var}` or `{suc}`
    fn immediate(&mut self, index: u64, limits: Limits) -> Expr {
        if index > 0 && limits.index > 0 && self.random.percent(35) {
            return Expr::call(
                Form::Builtin("suc"),
                [self.immediate(index - 1, limits.lowered())],
                NAT,
            );
        }
        let variable = self.variable(&Indexed::Nat(index)).filter(|_| self.random.percent(85));
        variable.unwrap_or_else(|| Expr::number(&NAT, 0))
    }

    /// Any rule for a term without a recursive definition.
    fn term(&mut self, ty: &Indexed, limits: Limits) -> Expr {
        let half = limits.halved();
        match (self.random.index(if limits.depth < 2 { 3 } else { 10 }), ty) {
            (0 | 3..6, _) if let Some(call) = self.recursive_call(ty, half) => call,
            (3..8, _) => {
                let argument = self.any_type(half);
                let function = self.term(&Indexed::arrow(argument.clone(), ty.clone()), half);
                function.apply([self.term(&argument, half)])
            }
            (8.., _) => {
                let (subject, zero) =
                    (self.term(&Indexed::Nat(limits.index), half), self.term(ty, half));
                self.matching(subject, zero, limits, |this, _| this.term(ty, half.lowered()))
            }
            (_, &Indexed::Nat(index)) => self.immediate(index, limits),
            (0 | 1, _) if let Some(variable) = self.variable(ty) => variable,
            (_, Indexed::Arrow(parameter, result)) => {
                let (name, erased) = self.declare(parameter);
                let body = self.term(result, limits);
                self.context.pop();
                Expr::lambda(name, erased, body)
            }
        }
    }

    /// `{match}`
    fn matching(
        &mut self,
        subject: Expr,
        zero: Expr,
        limits: Limits,
        above: impl FnOnce(&mut Self, Expr) -> Expr,
    ) -> Expr {
        let (name, _) = self.declare(&Indexed::Nat(limits.lowered().index));
        let above = above(self, Expr::name(&name, &NAT));
        self.context.pop();
        let successor = Pattern::Suc(Pattern::Bind(name).into());
        Expr::matching(subject, vec![(vec![Pattern::Number(0)], zero), (vec![successor], above)])
    }

    /// `{app}` of the recursive function, as `stdz` leaves it, until its type is the one wanted.
    fn recursive_call(&mut self, wanted: &Indexed, limits: Limits) -> Option<Expr> {
        let (call, mut ty) = self.recursion.clone().filter(|_| self.calls_left > 0)?;
        let mut parameters = Vec::new();
        while !ty.is_subtype_of(wanted) {
            let Indexed::Arrow(parameter, result) = ty else { return None };
            parameters.push(*parameter);
            ty = *result;
        }
        self.calls_left -= 1;
        Some(call.apply(parameters.iter().map(|ty| self.term(ty, limits)).collect::<Vec<_>>()))
    }

    /// `{rec}`, with `{buildBody1}` and `{buildBody2}`
    fn recursive_function(&mut self, ty: &Indexed, limits: Limits) -> Def {
        let (name, (types, result)): (Name, _) = ("f".into(), ty.signature());
        let (Indexed::Arrow(_, rest), &Indexed::Nat(index)) = (ty, &result) else {
            unreachable!("it is a function that ends in a number")
        };
        let parameters: Vec<_> = types.iter().map(|ty| self.declare(ty)).collect();
        let (subject, zero) = (Expr::name(&parameters[0].0, &NAT), self.immediate(index, limits));
        let body = self.matching(subject, zero, limits, |this, predecessor| {
            this.recursion =
                Some((Expr::name(&name, &ty.erased()).apply([predecessor]), (**rest).clone()));
            // A body without a call tests nothing of unrolling, so it gets a few more draws.
            let mut step = this.term(&result, limits);
            for _ in 0..3 {
                if this.calls_left == MOST_CALLS {
                    step = this.term(&result, limits);
                }
            }
            step
        });
        (self.recursion, self.context) = (None, Vec::new());
        Def { name, parameters, body, hook: None }
    }

    /// `{apprec}`
    fn main(&mut self, function: &Def, ty: &Indexed, limits: Limits) -> Def {
        let (types, _) = ty.signature();
        let parameters: Vec<_> = types.iter().map(|ty| self.declare(ty)).collect();
        let arguments =
            types.iter().zip(&parameters).map(|(ty, (name, _))| match self.random.percent(70) {
                true => Expr::name(name, &NAT),
                false => self.term(ty, limits.halved()),
            });
        let body = Expr::name(&function.name, &ty.erased()).apply(arguments.collect::<Vec<_>>());
        Def { name: "main".into(), parameters, body, hook: None }
    }
}

/// The properties of the paper's section 5.
#[cfg(test)]
mod tests {
    use crate::compare::{parse, plan, run_capped};
    use crate::{Call, Generator, Observation};
    use sysr_frontend::FuelOptions;
    use sysr_frontend::core::{Fuel, Program};
    use sysr_interp::expectation::Answer;
    use sysr_interp::{Semantics, Statistics};
    use sysr_loader::ScalarValue;
    use sysr_lower::unroll::{Form, unroll};

    const PROGRAMS: u64 = 1_000;

    /// Each program, with small arguments.
    fn terms() -> impl Iterator<Item = (Program, Call)> {
        (0..PROGRAMS).map(|index: u64| {
            let program = parse(&Generator::Paper.source(1, index)).unwrap();
            let (types, _) = program.signature(program.defs[program.main.unwrap()].ty);
            let argument =
                |position: usize| ScalarValue::Number(((index >> (2 * position)) % 4).into());
            (program, Call::Main((0..types.len()).map(argument).collect()))
        })
    }

    fn evaluate(program: &Program, call: &Call) -> (Observation, Statistics) {
        run_capped(program, Semantics::SystemR, None, call).unwrap().expect("it terminates")
    }

    /// `transform(e, f)`, evaluated. It is `None` where that term is too large to build.
    fn transformed(program: &Program, fuel: u64, call: &Call) -> Option<Observation> {
        let mut plan = plan(program, &FuelOptions::default()).unwrap();
        program.groups.keys().for_each(|group| plan.force(group, Fuel(fuel)));
        let term = unroll(program, &plan, Form::Literal).ok()?;
        assert!(term.groups.is_empty());
        Some(evaluate(&term, call).0)
    }

    #[test]
    fn property_1_programs_are_well_typed() {
        for (program, _) in terms() {
            let (_, result) = program.signature(program.defs[program.main.unwrap()].ty);
            assert_eq!(program.show_type(result).to_string(), "nat");
        }
    }

    #[test]
    fn property_2_programs_terminate() {
        let mut recursed = 0;
        for (program, call) in terms() {
            let (observation, statistics) = evaluate(&program, &call);
            assert!(matches!(observation.answer, Answer::Value(_)));
            recursed += u64::from(statistics.recursive_calls > 0);
        }
        assert!(recursed > PROGRAMS / 3, "only {recursed} recursed");
    }

    #[test]
    fn property_3_fuel_for_every_call_gives_the_value() {
        let mut compared = 0;
        for (program, call) in terms() {
            let (value, statistics) = evaluate(&program, &call);
            if let Some(found) = transformed(&program, statistics.recursive_calls, &call) {
                assert_eq!(found, value);
                compared += 1;
            }
        }
        assert!(compared > PROGRAMS * 9 / 10, "only {compared} were small enough");
    }

    #[test]
    fn property_4_a_value_after_the_transform_is_the_value_before() {
        let (mut values, mut errors) = (0, 0);
        for (program, call) in terms() {
            for fuel in 0..4 {
                let found = transformed(&program, fuel, &call).unwrap();
                if found.ran_out_of_fuel() {
                    errors += 1;
                } else {
                    assert_eq!(found, evaluate(&program, &call).0);
                    values += 1;
                }
            }
        }
        assert!(values > PROGRAMS && errors > PROGRAMS / 4, "{values} values and {errors} errors");
    }
}
