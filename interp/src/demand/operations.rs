//! The pure primitives, on the machine's own integers.

use super::bulk;
use super::store::{Answer, Store};
use std::cmp::Ordering;
use sysr_frontend::core::{Arithmetic, FaultKind, NumberType, Order, Primitive};

/// Every pure primitive but `==`, which takes steps, and a `Regex`'s, which needs its table.
pub(super) fn apply(
    store: &mut Store,
    primitive: Primitive,
    operands: &[Answer],
) -> Result<Answer, FaultKind> {
    let bits = |at: usize| operands[at].bits();
    let from = |at: usize| {
        let start = usize::try_from(bits(at)).ok()?;
        store.bytes_of(operands[0]).get(start..)
    };
    Ok(match primitive {
        Primitive::Arithmetic(operator, ty) => arithmetic(operator, ty, bits(0), bits(1))?,
        Primitive::Negate(ty) => arithmetic(Arithmetic::Subtract, ty, 0, bits(0))?,
        Primitive::Complement(ty) => word(ty, !bits(0)),
        Primitive::Convert { to, .. } if to.is_word() => word(to, bits(0)),
        Primitive::Convert { from, to } => {
            let changes_sign = (from == NumberType::Int) != (to == NumberType::Int);
            if changes_sign && bits(0).cast_signed() < 0 {
                return Err(FaultKind::Overflow);
            }
            Answer::Number(to, bits(0))
        }
        Primitive::Order(order, ty) => {
            let ordering = match ty {
                NumberType::Int => bits(0).cast_signed().cmp(&bits(1).cast_signed()),
                _ => bits(0).cmp(&bits(1)),
            };
            let holds = match order {
                Order::Less => Ordering::is_lt,
                Order::LessOrEqual => Ordering::is_le,
                Order::Greater => Ordering::is_gt,
                Order::GreaterOrEqual => Ordering::is_ge,
            };
            Answer::Bool(holds(ordering))
        }
        Primitive::Not => Answer::Bool(operands[0] == Answer::Bool(false)),
        Primitive::Assert if operands[0] == Answer::Bool(true) => store.build(None, &[]),
        Primitive::Assert => return Err(FaultKind::AssertionFailed),
        Primitive::StrLen => {
            Answer::Number(NumberType::Nat, store.bytes_of(operands[0]).len() as u64)
        }
        Primitive::StrByte => {
            let byte = from(1).and_then(<[u8]>::first).copied().unwrap_or(0);
            Answer::Number(NumberType::U8, byte.into())
        }
        Primitive::StrMatches => {
            Answer::Bool(from(1).is_some_and(|rest| rest.starts_with(store.bytes_of(operands[2]))))
        }
        Primitive::StrAppend(size) => {
            let mut both = [store.bytes_of(operands[0]), store.bytes_of(operands[1])].concat();
            both.truncate(size as usize - 1);
            store.text(&both)
        }
        Primitive::Str(op) => bulk::make_text(store, op, operands),
        Primitive::Buf(op) => bulk::on_buf(store, op, operands)?,
        Primitive::Vec(op) => bulk::on_vector(store, op, operands)?,
        _ => bulk::read_packet(store, primitive, operands)?,
    })
}

fn word(ty: NumberType, bits: u64) -> Answer {
    Answer::Number(ty, bits & (u64::MAX >> (64 - ty.bits())))
}

fn arithmetic(operator: Arithmetic, ty: NumberType, a: u64, b: u64) -> Result<Answer, FaultKind> {
    use Arithmetic::*;
    if matches!(operator, Divide | Remainder) && b == 0 {
        return Err(FaultKind::DivisionByZero);
    }
    let (x, y) = (a.cast_signed(), b.cast_signed());
    let count = b % u64::from(ty.bits());
    let result = match (ty, operator) {
        (NumberType::Int, Add) => x.checked_add(y).map(i64::cast_unsigned),
        (NumberType::Int, Subtract) => x.checked_sub(y).map(i64::cast_unsigned),
        (NumberType::Int, Multiply) => x.checked_mul(y).map(i64::cast_unsigned),
        (NumberType::Int, Divide) => x.checked_div(y).map(i64::cast_unsigned),
        (NumberType::Int, Remainder) => Some(x.wrapping_rem(y).cast_unsigned()),
        (NumberType::Nat, Add) => a.checked_add(b),
        (NumberType::Nat, Subtract) => a.checked_sub(b),
        (NumberType::Nat, Multiply) => a.checked_mul(b),
        (_, Add) => Some(a.wrapping_add(b)),
        (_, Subtract) => Some(a.wrapping_sub(b)),
        (_, Multiply) => Some(a.wrapping_mul(b)),
        (_, Divide) => Some(a / b),
        (_, Remainder) => Some(a % b),
        (_, And) => Some(a & b),
        (_, Or) => Some(a | b),
        (_, Xor) => Some(a ^ b),
        (_, ShiftLeft) => Some(a << count),
        (_, ShiftRight) => Some(a >> count),
    };
    result.map(|bits| word(ty, bits)).ok_or(FaultKind::Overflow)
}
