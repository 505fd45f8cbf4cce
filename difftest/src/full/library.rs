//! Calls of the library. Those on strings and histograms are made beside their primitives.

use super::Generator;
use crate::syntax::{Expr, Form, NAT, Ty, U8, U32, U64};
use sysr_frontend::core::NumberType;

const U16: Ty = Ty::Number(NumberType::U16);

/// A function's name, the types of its parameters, and that of its result.
type Signature = (&'static str, Vec<Ty>, Ty);

impl Generator<'_> {
    /// Only in code that unrolling does not copy, since these bring recursions of their own.
    pub(super) fn library_call(&mut self) -> Option<Expr> {
        if self.copies > 1 {
            return None;
        }
        self.note("library call");
        self.spent += 60;
        match self.packet() {
            Some(packet) if self.random.percent(70) => Some(self.packet_call(packet)),
            _ => Some(self.collection_call()),
        }
    }

    fn collection_call(&mut self) -> Expr {
        let (item, other) = (self.any_type(0), self.any_type(0));
        let to = |result: &Ty| Ty::function([item.clone()], result.clone());
        let [list, others] = [&item, &other].map(|ty| Ty::List(ty.clone().into()));
        let [option, found] = [&item, &other].map(|ty| Ty::Option(ty.clone().into()));
        let step = Ty::function([other.clone()], to(&other));
        let signatures: [Signature; 12] = [
            ("List.fold", vec![step, other.clone(), list.clone()], other.clone()),
            ("List.map", vec![to(&other), list.clone()], others),
            ("List.filter", vec![to(&Ty::Bool), list.clone()], list.clone()),
            ("List.find", vec![to(&Ty::Bool), list.clone()], option.clone()),
            ("List.all", vec![to(&Ty::Bool), list.clone()], Ty::Bool),
            ("List.contains", vec![item.clone(), list.clone()], Ty::Bool),
            ("List.length", vec![list.clone()], NAT),
            ("List.reverse", vec![list.clone()], list.clone()),
            ("List.append", vec![list.clone(), list.clone()], list.clone()),
            ("Option.default", vec![item.clone(), option.clone()], item.clone()),
            ("Option.map", vec![to(&other), option.clone()], found.clone()),
            ("Option.and_then", vec![to(&found), option], found),
        ];
        let (function, parameters, result) = self.random.pick(&signatures);
        let arguments = parameters.iter().map(|ty| match ty {
            Ty::List(_) => self.structure(ty, 3),
            _ => self.copied(3, |this| this.expr(ty, 1)),
        });
        Expr::call(Form::Builtin(function), arguments.collect::<Vec<_>>(), result)
    }

    fn packet_call(&mut self, packet: Expr) -> Expr {
        let at = self.offset(&packet, false);
        let count = Expr::number(&NAT, self.random.between(0, 9));
        let (function, arguments, result) = match self.random.index(10) {
            0 => {
                let step = Ty::function([U64, U8], U64);
                let step = self.copied(6, |this| this.expr(&step, 2));
                let count = self.number_leaf(&U8).by("%", 7).cast(&NAT);
                ("@fuel(6) Bytes.fold", vec![step, self.expr(&U64, 0), packet, at, count], U64)
            }
            1 => ("Bytes.fnv32", vec![packet, at, count], U32),
            2 => ("Bytes.checksum", vec![packet, at, count], U16),
            3 => ("Ethernet.source", vec![packet], U64),
            4 => ("Ethernet.payload", vec![packet], Ty::Option(Ty::Tuple(vec![U16, NAT]).into())),
            5 => (
                self.random.pick(&["Tcp.find", "Udp.find", "Vlan.find"]),
                vec![packet],
                Ty::Option(NAT.into()),
            ),
            6 | 7 if self.theme.writes => {
                let (function, word) = self.random.pick(&[
                    ("Ipv4.set_ttl", U8),
                    ("Ipv4.set_source", U32),
                    ("Tcp.set_source_port", U16),
                    ("Udp.set_destination_port", U16),
                ]);
                (function, vec![packet, at.by("/", 2).by("*", 2), self.expr(&word, 0)], Ty::UNIT)
            }
            6..9 => {
                ("Ipv4.transport", vec![packet, at], Ty::Option(Ty::Tuple(vec![U8, NAT]).into()))
            }
            _ => ("Ipv6.source", vec![packet, at], Ty::Tuple(vec![U64, U64])),
        };
        Expr::call(Form::Builtin(function), arguments, result)
    }
}
