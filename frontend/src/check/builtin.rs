//! The types and functions that no source file defines.

use super::solver::Head;
use crate::core::{Endian, NumberType, Primitive, Type};

#[derive(Clone, Copy)]
pub(super) enum Builtin {
    Function(Function),
    /// `Fuel.error`.
    OutOfFuel,
}

#[derive(Clone, Copy)]
pub(super) struct Function {
    pub primitive: Primitive,
    pub parameters: &'static [Head],
    pub result: Head,
}

const NAT: Head = Head::Number(NumberType::Nat);

const fn function(primitive: Primitive, parameters: &'static [Head], result: Head) -> Builtin {
    Builtin::Function(Function { primitive, parameters, result })
}

const fn read(word: NumberType, endian: Endian) -> Builtin {
    function(Primitive::PacketRead(word, endian), &[Head::Packet, NAT], Head::Number(word))
}

const PACKET: &[(&str, Builtin)] = &[
    ("u8", read(NumberType::U8, Endian::Big)),
    ("be16", read(NumberType::U16, Endian::Big)),
    ("be32", read(NumberType::U32, Endian::Big)),
    ("be64", read(NumberType::U64, Endian::Big)),
    ("le16", read(NumberType::U16, Endian::Little)),
    ("le32", read(NumberType::U32, Endian::Little)),
    ("le64", read(NumberType::U64, Endian::Little)),
    ("len", function(Primitive::PacketLen, &[Head::Packet], NAT)),
    ("has", function(Primitive::PacketHas, &[Head::Packet, NAT, NAT], Head::Bool)),
    ("matches", function(Primitive::PacketMatches, &[Head::Packet, NAT, Head::Str], Head::Bool)),
];

/// The members of a built-in module; none for any other name.
pub(super) fn module(name: &str) -> &'static [(&'static str, Builtin)] {
    match name {
        "Packet" => PACKET,
        "Fuel" => &[("error", Builtin::OutOfFuel)],
        _ => &[],
    }
}

pub(super) fn number_type(name: &str) -> Option<NumberType> {
    NumberType::ALL.into_iter().find(|number| number.name() == name)
}

pub(super) fn named_type(name: &str) -> Option<Type> {
    match name {
        "bool" => Some(Type::Bool),
        "unit" => Some(Type::Tuple(Vec::new())),
        "packet" => Some(Type::Packet),
        _ => number_type(name).map(Type::Number),
    }
}
