//! The generator of programs in the whole language.
//!
//! It is led by types, and steers toward programs that tell something: what is bound gets used,
//! recursion is entered, and few operations are left free to fault.

mod bulk;
mod bytes;
mod choices;
mod control;
mod data;
mod large;
mod library;
mod maps;
mod narrow;
mod number;
mod packet;
mod recursion;
mod scope;
mod text;
mod theme;
mod tracing;
mod vector;

use crate::generated::Generated;
use crate::inputs::Depth;
use crate::random::Random;
use crate::syntax::{Def, Expr, Form, Global, Helper, Module, NAT, Name, Pattern, Ty, U64};
use recursion::Recursion;
use scope::{Role, Variable};
use std::collections::BTreeSet;
use sysr_frontend::core::{GlobalKind, NumberType};
use theme::Theme;

/// About how many expressions a program may unroll to, each with its weight. Time goes with size,
/// and many small programs find more than a few large ones.
const BUDGETS: [(u64, u64); 3] = [(13, LEAN), (5, 200), (2, 500)];
const LEAN: u64 = 70;

struct Generator<'a> {
    random: &'a mut Random,
    module: Module,
    scope: Vec<Variable>,
    /// The variable that was mentioned last.
    latest: Option<Name>,
    /// The groups whose bodies are being made, the innermost last.
    recursions: Vec<Recursion>,
    /// A few number types and constants, so that a program's parts meet.
    numbers: Vec<Ty>,
    anchors: Vec<i128>,
    data: Vec<Ty>,
    texts: Vec<Ty>,
    /// The types of vectors and `Buf`s.
    bulks: Vec<Ty>,
    /// Constants that some map has been given as a key.
    keys: Vec<Expr>,
    /// What a tracing hook was given that may point to memory.
    addresses: Vec<Expr>,
    theme: Theme,
    /// The percentage of the operations that could fault which are left free to.
    risk: u64,
    /// How deep the inputs ask the recursions to go.
    depth: u64,
    /// How often unrolling will copy the code that is being made.
    copies: u64,
    cramped: bool,
    budget: u64,
    spent: u64,
    names: u32,
    features: BTreeSet<&'static str>,
}

/// `large` is the chance of a program with much fuel or code.
pub(crate) fn generate(random: &mut Random, large: f64) -> Generated {
    generate_themed(random, large, Theme::draw)
}

pub(crate) fn generate_probe(random: &mut Random) -> Generated {
    generate_themed(random, 0.0, Theme::of_probe)
}

fn generate_themed(random: &mut Random, large: f64, theme: fn(&mut Random) -> Theme) -> Generated {
    let is_large = random.fraction() < large;
    let theme = if is_large { Theme::default() } else { theme(random) };
    let cramped = !is_large && random.percent(if theme.bulk { 50 } else { 33 });
    let mut generator = Generator {
        cramped,
        module: Module::default(),
        scope: Vec::new(),
        latest: None,
        recursions: Vec::new(),
        numbers: (0..random.within(1..=3))
            .map(|_| Ty::Number(random.pick(&NumberType::ALL)))
            .collect(),
        anchors: Vec::new(),
        data: Vec::new(),
        texts: Vec::new(),
        bulks: Vec::new(),
        keys: Vec::new(),
        addresses: Vec::new(),
        theme,
        risk: if is_large { 0 } else { random.pick(&[0, 2, 5, 10, 25]) },
        depth: random.pick(&[2, 3, 3, 4, 5]),
        copies: 1,
        // Without a budget, no rule adds a recursion or a helper to what is large already.
        budget: if is_large { 0 } else { random.weighted(&BUDGETS) },
        spent: 0,
        names: 0,
        features: BTreeSet::new(),
        random,
    };
    let depth = match is_large {
        true => Depth::Exactly(generator.large_program()),
        false => Depth::UpTo(generator.program()),
    };
    let Generator { module, features, .. } = generator;
    Generated { module, depth, features, cramped }
}

impl Generator<'_> {
    /// Returns the depth that the program has fuel for.
    fn program(&mut self) -> u64 {
        for helper in Helper::RECURSIVE {
            self.module.fuels.insert(helper.name().into(), self.depth);
        }
        if self.theme.bulk {
            self.choose_bulk_types();
        }
        (0..self.random.pick(&[0, 0, 1, 1, 2])).for_each(|_| self.declare_data());
        (0..self.random.pick(&[0, 0, 1, 2, 3])).for_each(|_| self.declare_global());
        let Theme { strings, bulk, maps, writes, tracing, .. } = self.theme;
        (0..if maps { self.random.pick(&[1, 1, 2, 3]) } else { 0 })
            .for_each(|_| self.declare_map());
        if bulk {
            self.declare_bulk();
        }
        let share = if strings || bulk { 50 } else { 25 };
        let has_packet = !tracing && (writes || self.random.percent(share));
        (0..self.amount(&[0, 0, 0, 0, 1, 2])).for_each(|_| self.define_plain(has_packet));
        (0..self.amount(&[0, 1, 1, 1, 1, 1, 1, 1, 1, 1, 2, 2]))
            .for_each(|_| self.define_group(has_packet));
        if tracing {
            self.define_probe();
        } else if has_packet {
            self.define_hook(Self::entry);
        }
        if !tracing && (!has_packet || self.random.percent(5)) {
            self.define_main(Self::entry);
        }
        self.depth
    }

    fn declare_global(&mut self) {
        let ty = std::iter::repeat_with(|| self.any_type(2)).find(Ty::fits_a_global);
        self.declare_global_of(&ty.expect("the search has no end"));
    }

    fn declare_global_of(&mut self, ty: &Ty) {
        let initial = self.constant(ty);
        let kind = if self.random.percent(75) { GlobalKind::Var } else { GlobalKind::Param };
        let name = self.fresh("g");
        self.scope.push(Variable::new(&name, &initial.ty, Role::Global(kind)));
        self.module.globals.push(Global { name, kind, initial });
    }

    fn parameters(&mut self, count: u64, has_packet: bool) -> Vec<(Name, Ty)> {
        let mut types: Vec<_> = (0..count).map(|_| self.any_type(1)).collect();
        types.extend(has_packet.then_some(Ty::Packet));
        types.into_iter().map(|ty| (self.fresh("a"), ty)).collect()
    }

    fn define_plain(&mut self, has_packet: bool) {
        let count = self.random.pick(&[0, 1, 1, 2, 2, 3, 7]);
        let (parameters, result) = (self.parameters(count, has_packet), self.any_type(1));
        self.define_function(parameters, |this| this.expr(&result, 4));
    }

    fn define_function(
        &mut self,
        parameters: Vec<(Name, Ty)>,
        body: impl FnOnce(&mut Self) -> Expr,
    ) {
        let (name, before) = (self.fresh("d"), self.spent);
        let body = self.using(&parameters, body);
        let result = body.ty.clone();
        let ty = Ty::function(parameters.iter().map(|parameter| parameter.1.clone()), result);
        let cost = std::mem::replace(&mut self.spent, before) - before;
        self.scope.push(Variable { cost, ..Variable::new(&name, &ty, Role::Def) });
        self.module.defs.push(Def { name, parameters, body, hook: None });
    }

    /// Calls each definition that nothing has, and mixes the results with more.
    fn entry_body(&mut self, ty: &Ty) -> Expr {
        let is_idle = |variable: &Variable| variable.uses == 0 && variable.is_definition();
        let Some(idle) = self.scope.iter().rposition(is_idle) else {
            if self.random.percent(12)
                && let Some(reads) = self.run_of_reads(ty, 2)
            {
                return reads;
            }
            let size =
                if self.module.defs.is_empty() { 12 } else { self.amount(&[1, 1, 2, 4, 6, 12]) };
            return match self.module.defs.is_empty() && self.random.percent(50) {
                true => self.local_recursion(ty, size),
                false => self.expr(ty, size),
            };
        };
        match self.call(idle, None, 2) {
            Some(call) if self.random.percent(4) => self.crowd(ty, |_| call),
            Some(call) => self.named(call, |this, _| this.entry_body(ty)),
            None => self.entry_body(ty),
        }
    }

    /// The first parameter is the depth.
    fn define_main(&mut self, body: impl FnOnce(&mut Self, &Ty) -> Expr) {
        let mut parameters = Vec::new();
        for _ in 0..self.random.within(1..=3) {
            let ty = if self.random.percent(8) { Ty::Bool } else { self.number_type() };
            parameters.push((self.fresh("a"), ty));
        }
        let result = match self.random.index(20) {
            0 => Ty::Bool,
            1..10 => U64,
            _ => self.number_type(),
        };
        let depth: Name = "n".into();
        self.scope.push(Variable::new(&depth, &NAT, Role::Depth));
        let body = self.using(&parameters, |this| body(this, &result));
        self.scope.pop();
        parameters.insert(0, (depth, NAT));
        self.module.defs.push(Def { name: "main".into(), parameters, body, hook: None });
    }

    /// The global that takes a hook's result.
    fn declare_out(&mut self) -> Name {
        let initial = Expr::number(&U64, 0);
        self.module.globals.push(Global { name: "out".into(), kind: GlobalKind::Var, initial });
        "out".into()
    }

    /// The packet starts with the depth. A verdict says little, so the result goes to a global.
    fn define_hook(&mut self, body: impl FnOnce(&mut Self, &Ty) -> Expr) {
        let (out, depth): (_, Name) = (self.declare_out(), "n".into());
        let kinds = [
            (5, "xdp("),
            (2, "tc("),
            (1, "tc(direction = Egress, "),
            (if self.theme.writes || self.theme.updates { 0 } else { 2 }, "socket("),
        ];
        let kind = self.random.weighted(&kinds);
        // `Drop` and `Pass`, which every hook offers, are in the middle.
        let offered = if kind == "xdp(" { 0..=3 } else { 1..=2 };
        let parameters = vec![(self.fresh("p"), Ty::Packet)];
        let body = self.seeing(&parameters, |this| {
            let read_depth = this.read_depth();
            this.scope.push(Variable::new(&depth, &NAT, Role::Depth));
            let store = Expr::new(Ty::UNIT, Form::Assign(out), [body(this, &U64)]);
            let verdict = match kind == "xdp(" || this.dares() {
                true => this.expr(&Ty::Verdict, 2),
                false => {
                    let [drop, pass] =
                        [1, 2].map(|index| Expr::new(Ty::Verdict, Form::Construct(index), []));
                    Expr::choose(this.expr(&Ty::Bool, 1), drop, pass)
                }
            };
            let rest = Expr::bind(Pattern::Wildcard, store, verdict);
            Expr::bind(Pattern::Bind(depth), read_depth, rest)
        });
        let on_fault = self.random.pick(&Ty::Verdict.constructors()[offered]).name;
        let passes = ["", ", pass = Accept", ", pass = Next", ", pass = Next"];
        let pass = if kind.starts_with("tc") { self.random.pick(&passes) } else { "" };
        let hook = Some(format!("@{kind}on_fault = {on_fault}{pass})").into());
        self.module.defs.push(Def { name: "hook".into(), parameters, body, hook });
    }

    fn fresh(&mut self, prefix: &str) -> Name {
        self.names += 1;
        format!("{prefix}{}", self.names).into()
    }

    fn note(&mut self, feature: &'static str) {
        self.features.insert(feature);
    }

    /// Whether to leave an operation free to fault. One that is run often gets fewer chances.
    fn dares(&mut self) -> bool {
        self.random.percent(if self.copies > 1 { self.risk / 2 } else { self.risk * 2 })
    }

    /// One of the choices. They ascend, and a lean program keeps to the first two thirds.
    fn amount(&mut self, choices: &[u64]) -> u64 {
        let open = if self.budget == LEAN { choices.len() * 2 / 3 } else { choices.len() };
        self.random.pick(&choices[..open])
    }

    fn affords(&self, cost: u64) -> bool {
        self.spent + self.copies * cost <= self.budget
    }

    /// Makes code that unrolling will copy this many times.
    fn copied<T>(&mut self, times: u64, make: impl FnOnce(&mut Self) -> T) -> T {
        let outside = self.copies;
        self.copies *= times;
        let made = make(self);
        self.copies = outside;
        made
    }
}
