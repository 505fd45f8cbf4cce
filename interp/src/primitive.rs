//! The built-in operations. Each is worked out exactly, and then fitted to its type.

use crate::Value;
use sysr_frontend::core::{Arithmetic, Endian, FaultKind, NumberType, Order, Primitive};

/// Every primitive but [`Primitive::Equal`], which takes steps, and so is the machine's.
pub(crate) fn apply(primitive: Primitive, operands: &[Value]) -> Result<Value, FaultKind> {
    let number = |index: usize| operands[index].exact();
    let packet_bytes = |count: i128| {
        let end = usize::try_from(number(1) + count).ok()?;
        operands[0].bytes().get(usize::try_from(number(1)).ok()?..end)
    };
    match primitive {
        Primitive::Arithmetic(operator, ty) => arithmetic(operator, ty, number(0), number(1)),
        Primitive::Order(order, _) => Ok(Value::Bool(match order {
            Order::Less => number(0) < number(1),
            Order::LessOrEqual => number(0) <= number(1),
            Order::Greater => number(0) > number(1),
            Order::GreaterOrEqual => number(0) >= number(1),
        })),
        Primitive::Equal => unreachable!("the machine compares values"),
        Primitive::Not => Ok(Value::Bool(!operands[0].truth())),
        Primitive::Negate(ty) => fit(ty, -number(0)),
        Primitive::Complement(ty) => fit(ty, !number(0)),
        Primitive::Convert { to, .. } => fit(to, number(0)),
        Primitive::Assert => {
            operands[0].truth().then(Value::unit).ok_or(FaultKind::AssertionFailed)
        }
        Primitive::PacketRead(ty, endian) => {
            let bytes = packet_bytes((ty.bits() / 8).into()).ok_or(FaultKind::OutOfBounds)?;
            let append = |high: i128, &low: &u8| high * 256 + i128::from(low);
            match endian {
                Endian::Big => fit(ty, bytes.iter().fold(0, append)),
                Endian::Little => fit(ty, bytes.iter().rev().fold(0, append)),
            }
        }
        Primitive::PacketLen => fit(NumberType::Nat, operands[0].bytes().len() as i128),
        Primitive::PacketHas => Ok(Value::Bool(packet_bytes(number(2)).is_some())),
        Primitive::PacketMatches => {
            let text = operands[2].bytes();
            Ok(Value::Bool(packet_bytes(text.len() as i128) == Some(text)))
        }
    }
}

fn arithmetic(operator: Arithmetic, ty: NumberType, a: i128, b: i128) -> Result<Value, FaultKind> {
    let shift = || b % i128::from(ty.bits());
    let exact = match operator {
        Arithmetic::Add => a + b,
        Arithmetic::Subtract => a - b,
        // Two 64-bit factors can pass even 127 bits. A word needs only the low ones.
        Arithmetic::Multiply if ty.is_word() => a.wrapping_mul(b),
        Arithmetic::Multiply => a.checked_mul(b).ok_or(FaultKind::Overflow)?,
        Arithmetic::Divide => a.checked_div(b).ok_or(FaultKind::DivisionByZero)?,
        Arithmetic::Remainder => a.checked_rem(b).ok_or(FaultKind::DivisionByZero)?,
        Arithmetic::And => a & b,
        Arithmetic::Or => a | b,
        Arithmetic::Xor => a ^ b,
        Arithmetic::ShiftLeft => a << shift(),
        Arithmetic::ShiftRight => a >> shift(),
    };
    fit(ty, exact)
}

/// A word wraps, and an exact type faults.
fn fit(ty: NumberType, exact: i128) -> Result<Value, FaultKind> {
    let wrapped = if ty.is_word() { exact.rem_euclid(1 << ty.bits()) } else { exact };
    Value::number(ty, wrapped).ok_or(FaultKind::Overflow)
}
