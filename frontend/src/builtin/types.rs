//! The types that no source file defines.

use crate::core::{MAX_BUF_SIZE, MAX_STR_SIZE, MAX_VEC_LENGTH, MapKind, NumberType, Type};
use crate::{Diagnostic, Result, Span};

pub(crate) fn number_type(name: &str) -> Option<NumberType> {
    NumberType::ALL.into_iter().find(|number| number.name() == name)
}

pub(crate) enum NamedType {
    Plain(Type),
    Str,
    Buf,
    Vec,
    /// `string`
    DefaultStr,
    Map(MapKind),
}

/// All that [`named_type`] knows.
pub(crate) fn type_names() -> impl Iterator<Item = &'static str> {
    let others = ["bool", "unit", "packet", "Probe", "Str", "string", "Buf", "Vec"].into_iter();
    others.chain(NumberType::ALL.map(NumberType::name)).chain(MapKind::ALL.map(MapKind::name))
}

pub(crate) fn named_type(name: &str) -> Option<NamedType> {
    Some(NamedType::Plain(match name {
        "bool" => Type::Bool,
        "unit" => Type::Tuple(Vec::new()),
        "packet" => Type::Packet,
        "Probe" => Type::Probe,
        "Str" => return Some(NamedType::Str),
        "Buf" => return Some(NamedType::Buf),
        "Vec" => return Some(NamedType::Vec),
        "string" => return Some(NamedType::DefaultStr),
        _ => match MapKind::ALL.into_iter().find(|kind| kind.name() == name) {
            Some(kind) => return Some(NamedType::Map(kind)),
            None => Type::Number(number_type(name)?),
        },
    }))
}

/// The types that have a size, in the order of their largest sizes.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Container {
    Str,
    Buf,
    Vec,
}

impl Container {
    pub(crate) fn check(self, size: u64, span: Span) -> Result<u32> {
        let (what, most, remark) = match self {
            Self::Str => ("string", MAX_STR_SIZE, ", and counts the zero after the text"),
            Self::Buf => ("`Buf`", MAX_BUF_SIZE, ""),
            Self::Vec => ("vector", MAX_VEC_LENGTH, ""),
        };
        u32::try_from(size).ok().filter(|size| (1..=most).contains(size)).ok_or_else(|| {
            Diagnostic::new(format!("a {what} cannot have the size {size}"))
                .label(span, "here")
                .hint(format!("a size is from 1 to {most}{remark}"))
        })
    }
}

impl NamedType {
    /// What it is, if its first argument is a size.
    pub(crate) fn container(&self) -> Option<Container> {
        match self {
            Self::Str => Some(Container::Str),
            Self::Buf => Some(Container::Buf),
            Self::Vec => Some(Container::Vec),
            Self::Plain(_) | Self::DefaultStr | Self::Map(_) => None,
        }
    }

    /// For messages: what each argument stands for.
    pub(crate) fn parameters(&self) -> &'static [&'static str] {
        match self {
            Self::Plain(_) | Self::DefaultStr => &[],
            Self::Str | Self::Buf => &["size"],
            Self::Vec => &["length", "item"],
            Self::Map(kind) => kind.keys().parameters(),
        }
    }
}
