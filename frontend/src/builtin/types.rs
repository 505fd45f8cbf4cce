//! The types that no source file defines.

use crate::core::{MapKind, NumberType, Type};

pub(crate) fn number_type(name: &str) -> Option<NumberType> {
    NumberType::ALL.into_iter().find(|number| number.name() == name)
}

pub(crate) enum NamedType {
    Plain(Type),
    Str,
    /// `string`
    DefaultStr,
    Map(MapKind),
}

/// All that [`named_type`] knows.
pub(crate) fn type_names() -> impl Iterator<Item = &'static str> {
    let others = ["bool", "unit", "packet", "Probe", "Str", "string"].into_iter();
    others.chain(NumberType::ALL.map(NumberType::name)).chain(MapKind::ALL.map(MapKind::name))
}

pub(crate) fn named_type(name: &str) -> Option<NamedType> {
    Some(NamedType::Plain(match name {
        "bool" => Type::Bool,
        "unit" => Type::Tuple(Vec::new()),
        "packet" => Type::Packet,
        "Probe" => Type::Probe,
        "Str" => return Some(NamedType::Str),
        "string" => return Some(NamedType::DefaultStr),
        _ => match MapKind::ALL.into_iter().find(|kind| kind.name() == name) {
            Some(kind) => return Some(NamedType::Map(kind)),
            None => Type::Number(number_type(name)?),
        },
    }))
}

impl NamedType {
    /// For messages: what each argument stands for.
    pub(crate) fn parameters(&self) -> &'static [&'static str] {
        match self {
            Self::Plain(_) | Self::DefaultStr => &[],
            Self::Str => &["size"],
            Self::Map(kind) => kind.keys().parameters(),
        }
    }
}
