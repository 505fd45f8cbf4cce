//! The primitives, in linear integer arithmetic.

use super::{Encoder, Symbol, Text, number};
use crate::demand::Subject;
use crate::range::{Bounds, limits};
use sysr_frontend::core::{Arithmetic, BufOp, ExprId, NumberType, Order, Primitive, Type, VecOp};

impl Encoder<'_> {
    pub(super) fn primitive(
        &mut self,
        id: ExprId,
        primitive: Primitive,
        of: &[ExprId],
        operands: &[Symbol],
    ) -> Symbol {
        if primitive == Primitive::Not {
            return Symbol::Formula(format!("(not {})", self.formula(&operands[0])).into());
        }
        let values: Vec<_> = operands.iter().map(|operand| self.integer(operand)).collect();
        let formula = |text: String| Symbol::Formula(text.into());
        let bounds =
            |at: usize, ty| self.facts.bounds_of_expr(of[at]).map_or(limits(ty), |it| it.0);
        let exact = match (primitive, &values[..]) {
            (Primitive::Order(order, _), [a, b]) => {
                let operator = match order {
                    Order::Less => "<",
                    Order::LessOrEqual => "<=",
                    Order::Greater => ">",
                    Order::GreaterOrEqual => ">=",
                };
                return formula(format!("({operator} {a} {b})"));
            }
            (Primitive::Equal, [a, b]) if self.is_told_by_integer(of[0]) => {
                return formula(format!("(= {a} {b})"));
            }
            (Primitive::Equal, [a, b]) => {
                let is_equal = self.undecided();
                self.require(format!("(=> {is_equal} (= {a} {b}))"));
                return Symbol::Formula(is_equal);
            }
            (Primitive::PacketHas, [length, at, count]) => {
                return formula(format!("(<= (+ {at} {count}) {length})"));
            }
            (Primitive::PacketLen | Primitive::StrLen, [length]) => Some(length.to_string()),
            (Primitive::PacketRead(ty, _) | Primitive::PacketWrite(ty, _), [length, at, ..]) => {
                self.require(format!("(<= (+ {at} {}) {length})", ty.bits() / 8));
                None
            }
            (
                Primitive::Buf(BufOp::Len | BufOp::AsPacket)
                | Primitive::Vec(VecOp::Len | VecOp::FillLike),
                [length, ..],
            ) => Some(length.to_string()),
            (
                Primitive::Buf(BufOp::Byte) | Primitive::Vec(VecOp::Get | VecOp::Set),
                [length, at, ..],
            ) => {
                self.require(format!("(< {at} {length})"));
                (primitive == Primitive::Vec(VecOp::Set)).then(|| length.to_string())
            }
            (Primitive::Buf(BufOp::Push(Some(size))), [length, _]) => {
                Some(cut(&format!("(+ {length} 1)"), size))
            }
            (Primitive::Buf(BufOp::Append(Some(size))), [a, b]) => {
                Some(cut(&format!("(+ {a} {b})"), size))
            }
            (Primitive::Buf(BufOp::OfStr(size)), [length]) => Some(cut(length, size)),
            (Primitive::PacketBytes(size), [length, at, count]) => {
                self.require(format!("(<= (+ {at} {count}) {length})"));
                Some(cut(count, size))
            }
            (Primitive::Convert { from, to }, [a]) => {
                Some(fitted(to, a.to_string(), bounds(0, from)))
            }
            (Primitive::Complement(ty), [a]) => Some(format!("(- {} {a})", limits(ty).1)),
            (Primitive::Negate(ty), [a]) => {
                let (low, high) = bounds(0, ty);
                Some(fitted(ty, format!("(- {a})"), (-high, -low)))
            }
            (Primitive::Arithmetic(operator, ty), [a, b]) => {
                let exact = linear(operator, ty, (a, bounds(0, ty)), (b, bounds(1, ty)));
                if exact.is_none() && ty != NumberType::Int {
                    return self.below(id, operator, a, b);
                }
                exact
            }
            _ => None,
        };
        let Some(exact) = exact else { return self.unknown(id) };
        let result = self.named(exact);
        // An exact type faults on what it cannot hold.
        if let Primitive::Arithmetic(Arithmetic::Subtract, NumberType::Nat)
        | Primitive::Convert { .. }
        | Primitive::Buf(BufOp::Len)
        | Primitive::Vec(VecOp::Len)
        | Primitive::StrLen = primitive
        {
            self.confine(&result, Subject::Expr(id));
        }
        Symbol::Integer(result)
    }

    /// What is linear about an unsigned operation that is not.
    fn below(&mut self, id: ExprId, operator: Arithmetic, a: &Text, b: &Text) -> Symbol {
        let symbol = self.unknown(id);
        let result = self.integer(&symbol);
        match operator {
            Arithmetic::Divide | Arithmetic::ShiftRight => {
                self.require(format!("(<= {result} {a})"))
            }
            Arithmetic::Remainder => {
                self.require(format!("(and (<= {result} {a}) (< {result} {b}))"))
            }
            Arithmetic::And => self.require(format!("(and (<= {result} {a}) (<= {result} {b}))")),
            Arithmetic::Or => self.require(format!("(and (>= {result} {a}) (>= {result} {b}))")),
            _ => {}
        }
        symbol
    }

    /// Whether two values of an expression's type are equal if their integers are.
    fn is_told_by_integer(&self, id: ExprId) -> bool {
        let program = self.facts.code.program;
        match program.types[program.exprs[id].ty] {
            Type::Number(_) | Type::Bool => true,
            Type::Data(data, _) => program.data[data]
                .constructors
                .iter()
                .all(|&it| program.constructors[it].fields.is_empty()),
            _ => false,
        }
    }
}

/// The length of what is cut to fit a `Buf` of this size.
fn cut(length: &str, size: u32) -> String {
    format!("(ite (< {length} {size}) {length} {size})")
}

/// An exact result, within these bounds, as the type has it.
fn fitted(ty: NumberType, exact: String, (low, high): Bounds) -> String {
    let size = 1 << ty.bits();
    match (low, high) {
        _ if !ty.is_word() || 0 <= low && high < size => exact,
        _ if 0 <= low && high < 2 * size => {
            format!("(ite (< {exact} {size}) {exact} (- {exact} {size}))")
        }
        _ if -size <= low && high < size => {
            format!("(ite (>= {exact} 0) {exact} (+ {exact} {size}))")
        }
        _ => format!("(mod {exact} {size})"),
    }
}

fn linear(
    operator: Arithmetic,
    ty: NumberType,
    (a, of_a): (&Text, Bounds),
    (b, of_b): (&Text, Bounds),
) -> Option<String> {
    use Arithmetic::*;
    let constant = |(low, high): Bounds| (low == high).then_some(low);
    let power = |count: i128| 1 << (count % i128::from(ty.bits()));
    let times = |value: &Text, (low, high): Bounds, factor: i128| {
        let bounds = (low.saturating_mul(factor), high.saturating_mul(factor));
        fitted(ty, format!("(* {} {value})", number(factor)), bounds)
    };
    // SMT-LIB's division rounds down, and the language's toward zero.
    let toward_zero = |operator: &str, by: i128| match of_a.0 {
        0.. => format!("({operator} {a} {by})"),
        _ => format!("(ite (>= {a} 0) ({operator} {a} {by}) (- ({operator} (- {a}) {by})))"),
    };
    Some(match (operator, constant(of_a), constant(of_b)) {
        (Add, ..) => fitted(ty, format!("(+ {a} {b})"), (of_a.0 + of_b.0, of_a.1 + of_b.1)),
        (Subtract, ..) => fitted(ty, format!("(- {a} {b})"), (of_a.0 - of_b.1, of_a.1 - of_b.0)),
        (Multiply, _, Some(factor)) => times(a, of_a, factor),
        (Multiply, Some(factor), _) => times(b, of_b, factor),
        (ShiftLeft, _, Some(count)) => times(a, of_a, power(count)),
        (Divide, _, Some(by @ 1..)) => toward_zero("div", by),
        (ShiftRight, _, Some(count)) => toward_zero("div", power(count)),
        (Remainder, _, Some(by @ 1..)) => toward_zero("mod", by),
        (And, _, Some(mask)) if mask & (mask + 1) == 0 => toward_zero("mod", mask + 1),
        _ => return None,
    })
}
