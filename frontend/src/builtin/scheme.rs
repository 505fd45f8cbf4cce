//! The types in the declarations of built-in functions.

use crate::core::NumberType;
use std::fmt;

#[derive(Clone, PartialEq, Eq)]
pub(crate) enum Scheme {
    Unit,
    Bool,
    Packet,
    Probe,
    Number(NumberType),
    /// `Str N`, of this size.
    Str(u32),
    /// A string of any size, which has nothing to do with the other sizes in the declaration.
    AnyStr,
    /// A string that is cut to fit, so the context of each use must give its size as a number.
    MadeStr,
    AnyBuf,
    MadeBuf,
    /// A vector of these items. All such vectors in one declaration have one length.
    Vec(Variable),
    /// One whose length the context of each use must give as a number.
    MadeVec(Variable),
    /// A type of the prelude with one parameter, such as `Option`.
    Prelude(&'static str, Box<Scheme>),
    /// A map of any kind, with its keys and its values.
    Map(Variable, Variable),
    Function(Box<Scheme>, Box<Scheme>),
    Variable(Variable),
}

/// Within one declaration, the same name is the same type.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Variable(pub(crate) &'static str, pub(crate) Choice);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Choice {
    /// It may stay a variable of a polymorphic function.
    Open,
    /// Each use must make it one type, because the code depends on which.
    Fixed,
}

impl fmt::Display for Scheme {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Unit => out.write_str("unit"),
            Self::Bool => out.write_str("bool"),
            Self::Packet => out.write_str("packet"),
            Self::Probe => out.write_str("Probe"),
            Self::Number(number) => out.write_str(number.name()),
            Self::Str(size) => write!(out, "Str {size}"),
            Self::AnyStr => out.write_str("Str _"),
            Self::MadeStr => out.write_str("Str N"),
            Self::AnyBuf => out.write_str("Buf _"),
            Self::MadeBuf => out.write_str("Buf N"),
            Self::Vec(Variable(item, _)) => write!(out, "Vec 'n '{item}"),
            Self::MadeVec(Variable(item, _)) => write!(out, "Vec N '{item}"),
            Self::Prelude(name, argument) => match argument.to_string() {
                applied if applied.contains(' ') => write!(out, "{name} ({applied})"),
                plain => write!(out, "{name} {plain}"),
            },
            Self::Map(Variable(key, _), Variable(value, _)) => write!(out, "Map '{key} '{value}"),
            Self::Function(parameter, result) => write!(out, "({parameter} -> {result})"),
            Self::Variable(Variable(name, _)) => write!(out, "'{name}"),
        }
    }
}
