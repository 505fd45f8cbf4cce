//! Programs with much fuel or much code, which meet the limits of jumps and of the verifier.

use super::Generator;
use super::recursion::{Driver, Recursion, Shape, Signature};
use crate::syntax::{Expr, NAT, Pattern, Ty, U64};

/// How many branches to unroll to. The least is past the reach of a 16-bit jump.
const MANY_BRANCHES: std::ops::RangeInclusive<u64> = 5_000..=10_000;

impl Generator<'_> {
    /// Returns the depth that the program has fuel for.
    pub(super) fn large_program(&mut self) -> u64 {
        // With the budget gone, no rule adds a recursion or a helper of its own.
        self.spent = super::BUDGET;
        (0..self.random.within(0..=1)).for_each(|_| self.declare_global());
        let has_packet = self.random.percent(25);
        match self.random.index(25) {
            0 => {
                self.note("long straight body");
                let branches = self.random.mostly_low(MANY_BRANCHES);
                self.define_large(Shape::NonTail, 1, has_packet, |this, group| {
                    this.fat_step(group, branches)
                });
            }
            1 => {
                self.note("deep recursion with a fat body");
                let branches = self.random.within(4..=24);
                let fuel = self.random.within(MANY_BRANCHES) / branches;
                self.define_large(Shape::NonTail, fuel, has_packet, |this, group| {
                    this.fat_step(group, branches)
                });
            }
            2..8 => {
                let shape =
                    self.random.pick(&[Shape::NonTail, Shape::Exclusive, Shape::Continuation]);
                let fuel = self.random.mostly_low(50..=600);
                self.define_large(shape, fuel, has_packet, Self::step);
            }
            _ => {
                let fuel = self.random.mostly_low(200..=100_000);
                self.define_large(Shape::Tail, fuel, has_packet, Self::step);
            }
        }
        let function = self.scope.len() - 1;
        let body = |this: &mut Self, ty: &Ty| {
            let call = this.call(function, None, 0).expect("a hook has a packet");
            // The second arm is a jump across the whole of the first.
            Expr::choose(this.rarely_true(), this.expr(ty, 0), this.coerce(call, ty))
        };
        if has_packet {
            self.define_hook(body)
        } else {
            self.define_main(body)
        }
        self.depth
    }

    fn define_large(
        &mut self,
        shape: Shape,
        fuel: u64,
        has_packet: bool,
        step: impl Fn(&mut Self, &Recursion) -> Expr,
    ) {
        self.note("large");
        self.depth = fuel;
        let mut parameters = vec![(self.fresh("i"), NAT), (self.fresh("a"), U64)];
        if self.random.percent(50) {
            parameters.push((self.fresh("a"), self.number_type()));
        }
        parameters.extend(has_packet.then(|| (self.fresh("a"), Ty::Packet)));
        if shape == Shape::Continuation {
            parameters.push((self.fresh("k"), Ty::function([U64], U64)));
        }
        let member = Signature { name: self.fresh("f"), parameters, result: U64 };
        let driver = self.random.pick(&[Driver::Down, Driver::Predecessor]);
        self.define(Recursion::new(vec![member], driver, shape, fuel), step);
    }

    /// A call, and then a chain of branches that each depend on the one before.
    fn fat_step(&mut self, _: &Recursion, branches: u64) -> Expr {
        let (mut value, mut chain) = (self.recursive_call(0, None), Vec::new());
        for _ in 0..branches {
            let name = self.fresh("x");
            let last = Expr::name(&name, &U64);
            chain.push((name, value));
            let bit = last.clone().by("&", 1 << self.random.within(0..=20)).by("==", 0);
            let scrambled = last.clone().by("*", self.random.between(3, 9999) | 1).by("+", 1);
            let other = if self.random.percent(20) {
                self.number_leaf(&U64)
            } else {
                last.clone().by(">>", 3)
            };
            value = Expr::choose(bit, scrambled, last.infix("^", other));
        }
        chain
            .into_iter()
            .rfold(value, |body, (name, value)| Expr::bind(Pattern::Bind(name), value, body))
    }
}
