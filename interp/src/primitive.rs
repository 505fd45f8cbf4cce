//! The built-in operations. Each is worked out exactly, and then fitted to its type.

use crate::{Value, bulk};
use std::ops::Range;
use sysr_frontend::core::{Arithmetic, Endian, FaultKind, NumberType, Order, Primitive};

/// Every primitive but those that take steps, tables, maps or the system's state, which are the machine's.
pub(crate) fn apply(
    primitive: Primitive,
    operands: &[Value],
    packet: &mut [u8],
) -> Result<Value, FaultKind> {
    let number = |index: usize| operands[index].exact();
    let text = |index: usize| operands[index].bytes();
    match primitive {
        Primitive::Arithmetic(operator, ty) => arithmetic(operator, ty, number(0), number(1)),
        Primitive::Order(order, _) => Ok(Value::Bool(match order {
            Order::Less => number(0) < number(1),
            Order::LessOrEqual => number(0) <= number(1),
            Order::Greater => number(0) > number(1),
            Order::GreaterOrEqual => number(0) >= number(1),
        })),
        Primitive::Equal | Primitive::RegexStep(_) | Primitive::Map(_) | Primitive::System(_) => {
            unreachable!("this is left to the machine")
        }
        Primitive::Not => Ok(Value::Bool(!operands[0].truth())),
        Primitive::Negate(ty) => fit(ty, -number(0)),
        Primitive::Complement(ty) => fit(ty, !number(0)),
        Primitive::Convert { to, .. } => fit(to, number(0)),
        Primitive::Assert => {
            operands[0].truth().then(Value::unit).ok_or(FaultKind::AssertionFailed)
        }
        Primitive::PacketRead(ty, endian) => {
            let bytes = &packet[place(packet, number(1), (ty.bits() / 8).into())?];
            let append = |high: i128, &low: &u8| high * 256 + i128::from(low);
            match endian {
                Endian::Big => fit(ty, bytes.iter().fold(0, append)),
                Endian::Little => fit(ty, bytes.iter().rev().fold(0, append)),
            }
        }
        Primitive::PacketLen => fit(NumberType::Nat, packet.len() as i128),
        Primitive::PacketHas => Ok(Value::Bool(place(packet, number(1), number(2)).is_ok())),
        Primitive::PacketMatches => Ok(Value::Bool(holds(packet, number(1), text(2)))),
        Primitive::PacketWrite(ty, endian) => {
            let at = place(packet, number(1), (ty.bits() / 8).into())?;
            let bytes = &mut packet[at];
            bytes.copy_from_slice(&number(2).to_le_bytes()[..bytes.len()]);
            if endian == Endian::Big {
                bytes.reverse();
            }
            Ok(Value::unit())
        }
        Primitive::PacketChecksum(_) if number(1) % 2 == 1 => Err(FaultKind::OutOfBounds),
        Primitive::PacketChecksum(_) => {
            let at = place(packet, number(1), 2)?;
            let bytes = &mut packet[at];
            let sum = u16::from_be_bytes([bytes[0], bytes[1]]);
            bytes.copy_from_slice(&mended(sum, number(2) as u16, number(3) as u16).to_be_bytes());
            Ok(Value::unit())
        }
        Primitive::PacketOffloaded => Ok(Value::Bool(false)),
        Primitive::PacketStr(size) => {
            Ok(Value::text(size, &packet[place(packet, number(1), number(2))?]))
        }
        Primitive::PacketBytes(size) => {
            Ok(Value::buf(size, &packet[place(packet, number(1), number(2))?]))
        }
        Primitive::PacketSetBytes => {
            let at = place(packet, number(1), text(2).len() as i128)?;
            packet[at].copy_from_slice(text(2));
            Ok(Value::unit())
        }
        Primitive::Str(op) => Ok(bulk::make_str(op, operands)),
        Primitive::Buf(op) => bulk::on_buf(op, operands),
        Primitive::Vec(op) => bulk::on_vector(op, operands),
        Primitive::StrLen => fit(NumberType::Nat, text(0).len() as i128),
        Primitive::StrByte => {
            let byte = place(text(0), number(1), 1).map_or(0, |at| text(0)[at.start]);
            fit(NumberType::U8, byte.into())
        }
        Primitive::StrMatches => Ok(Value::Bool(holds(text(0), number(1), text(2)))),
        Primitive::StrAppend(size) => Ok(Value::text(size, &[text(0), text(1)].concat())),
    }
}

/// Where `count` bytes from `at` lie, if they all do.
fn place(bytes: &[u8], at: i128, count: i128) -> Result<Range<usize>, FaultKind> {
    let is_inside = at + count <= bytes.len() as i128;
    is_inside.then_some(at as usize..(at + count) as usize).ok_or(FaultKind::OutOfBounds)
}

fn holds(bytes: &[u8], at: i128, part: &[u8]) -> bool {
    place(bytes, at, part.len() as i128).is_ok_and(|place| bytes[place] == *part)
}

/// A ones' complement checksum, after one of the words under it has changed.
fn mended(sum: u16, old: u16, new: u16) -> u16 {
    let mut total: u32 = [!sum, !old, new, 0xffff].map(u32::from).iter().sum();
    while total > 0xffff {
        total = (total & 0xffff) + (total >> 16);
    }
    !(total as u16)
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
pub(crate) fn fit(ty: NumberType, exact: i128) -> Result<Value, FaultKind> {
    let wrapped = if ty.is_word() { exact.rem_euclid(1 << ty.bits()) } else { exact };
    Value::number(ty, wrapped).ok_or(FaultKind::Overflow)
}
