//! Programs with much fuel or much code, which meet the limits of jumps and of the verifier.

use super::Generator;
use super::recursion::{Driver, Recursion, Shape, Signature};
use crate::syntax::{Expr, NAT, Pattern, Ty, U64};

/// What a long chain of operations is made of.
#[derive(Clone, Copy)]
enum Link {
    Branch,
    /// Constants of 64 bits, which take the most instructions for the least work.
    Wide,
}

impl Generator<'_> {
    /// Returns the depth that the program has fuel for.
    pub(super) fn large_program(&mut self) -> u64 {
        (0..self.random.within(0..=1)).for_each(|_| self.declare_global());
        let has_packet = self.random.percent(25);
        match self.random.index(40) {
            0 => self.define_fat(Link::Branch, has_packet),
            1..4 => self.define_fat(Link::Wide, has_packet),
            4..12 => {
                let (shape, most) = self.random.pick(&[
                    (Shape::NonTail, 2_000),
                    (Shape::Exclusive, 600),
                    (Shape::Continuation, 120),
                ]);
                let fuel = self.random.mostly_low(50..=most);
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

    /// Unrolls past 8,192 branches, or past the reach of a 16-bit jump.
    fn define_fat(&mut self, link: Link, has_packet: bool) {
        let total = match link {
            Link::Branch => self.random.within(7_500..=10_000),
            Link::Wide => self.random.within(5_500..=8_000),
        };
        let is_straight = self.random.percent(20);
        self.note(if is_straight {
            "long straight body"
        } else {
            "deep recursion with a fat body"
        });
        let links = if is_straight { total } else { self.random.within(4..=10) };
        self.define_large(Shape::NonTail, total / links, has_packet, |this, _| {
            let (mut value, mut chain) = (this.recursive_call(0, None), Vec::new());
            for _ in 0..links {
                let name = this.fresh("x");
                let next = this.link(link, Expr::name(&name, &U64));
                chain.push((name, std::mem::replace(&mut value, next)));
            }
            let bind = |body, (name, value)| Expr::bind(Pattern::Bind(name), value, body);
            chain.into_iter().rfold(value, bind)
        });
    }

    fn link(&mut self, link: Link, last: Expr) -> Expr {
        let [one, other] = [(); 2].map(|()| self.random.between(1 << 32, 1 << 36) | 1);
        match link {
            Link::Wide => last.by("^", one).by("*", other),
            Link::Branch => {
                let bit = last.clone().by("&", 1 << self.random.within(0..=20)).by("==", 0);
                let mixed = match self.random.percent(10) {
                    true => self.number_leaf(&U64),
                    false => last.clone().by(">>", 3),
                };
                Expr::choose(
                    bit,
                    last.clone().by("*", one % 10_000).by("+", 1),
                    last.infix("^", mixed),
                )
            }
        }
    }
}
