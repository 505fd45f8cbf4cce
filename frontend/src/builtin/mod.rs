//! The types and functions that no source file defines.

mod bulk;
mod functions;
mod numeric;
mod reference;
mod scheme;
mod types;

pub(crate) use numeric::Numeric;
pub use reference::builtin_reference;
pub(crate) use scheme::{Choice, Scheme, Variable};
pub(crate) use types::{Container, NamedType, named_type, number_type, type_names};

use crate::core::Endian::Big;
use crate::core::NumberType::U8;
use crate::core::{AutomatonId, BufOp, DataId, Primitive, StrOp, SystemOp, VecOp};
use std::sync::LazyLock;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Builtin {
    /// What depends on the types at a use is as [`unsettled`] leaves it.
    Function(Primitive),
    /// This function of the library's module of the same name, applied to primitives. The library
    /// cannot name them itself, since they take their types and their place from each use.
    Library(&'static str, &'static [Primitive]),
    /// This function of the library's `Regex`, applied to the step of the pattern that follows it.
    Search(&'static str),
    /// `Fuel.error`
    OutOfFuel,
    /// `Map.create`
    CreateMap,
}

/// All that is said of one built-in function. The type checker and the reference page both read it.
pub(crate) struct Declaration {
    pub(crate) module: &'static str,
    pub(crate) name: &'static str,
    pub(crate) parameters: Vec<(&'static str, Scheme)>,
    pub(crate) result: Scheme,
    pub(crate) documentation: String,
    pub(crate) meaning: Builtin,
}

const UNSETTLED_SIZE: u32 = 0;

static DECLARATIONS: LazyLock<Vec<Declaration>> = LazyLock::new(functions::all);

pub(crate) fn modules() -> impl Iterator<Item = &'static str> {
    let by_module = DECLARATIONS.chunk_by(|a, b| a.module == b.module);
    by_module.map(|members| members[0].module)
}

/// The members of a built-in module; none for any other name.
pub(crate) fn members(module: &str) -> impl Iterator<Item = &'static Declaration> {
    DECLARATIONS.iter().filter(move |declared| declared.module == module)
}

pub(crate) fn find(module: &str, name: &str) -> Option<Builtin> {
    members(module).find(|declared| declared.name == name).map(|declared| declared.meaning)
}

/// An operator has none.
pub(crate) fn declaration(primitive: Primitive) -> Option<&'static Declaration> {
    let wanted = Builtin::Function(unsettled(primitive));
    DECLARATIONS.iter().find(|declared| declared.meaning == wanted)
}

/// As a program writes it: `Packet.be16`. An operator has no name.
pub(crate) fn name(primitive: Primitive) -> Option<String> {
    declaration(primitive).map(|Declaration { module, name, .. }| format!("{module}.{name}"))
}

/// Forgets what the types at a use put into a primitive.
pub(crate) fn unsettled(mut primitive: Primitive) -> Primitive {
    if let Some(size) = result_size(&mut primitive) {
        *size = UNSETTLED_SIZE;
    }
    if let Some(size) = size_unless_operands(&mut primitive) {
        *size = None;
    }
    match &mut primitive {
        Primitive::PacketRead(U8, endian) | Primitive::PacketWrite(U8, endian) => *endian = Big,
        Primitive::RegexStep(automaton) => *automaton = AutomatonId::UNSETTLED,
        Primitive::System(SystemOp::ReadRecord(record)) => *record = DataId::UNSETTLED,
        Primitive::System(SystemOp::Member(record, at) | SystemOp::Container(record, at)) => {
            (*record, *at) = (DataId::UNSETTLED, 0)
        }
        _ => {}
    }
    primitive
}

/// The size of what a primitive makes, if its context must give that as a number.
pub(crate) fn result_size(primitive: &mut Primitive) -> Option<&mut u32> {
    match primitive {
        Primitive::PacketStr(size)
        | Primitive::PacketBytes(size)
        | Primitive::StrAppend(size)
        | Primitive::Str(StrOp::Push(size) | StrOp::OfNat(size) | StrOp::OfBuf(size))
        | Primitive::Buf(BufOp::Empty(size) | BufOp::OfStr(size))
        | Primitive::Vec(VecOp::Fill(size))
        | Primitive::System(SystemOp::ReadStr(_, size) | SystemOp::ReadBytes(_, size)) => {
            Some(size)
        }
        _ => None,
    }
}

/// The same, if the context may also give the variable that the first operand's size is.
pub(crate) fn size_unless_operands(primitive: &mut Primitive) -> Option<&mut Option<u32>> {
    match primitive {
        Primitive::Str(StrOp::Sub(size) | StrOp::Lower(size))
        | Primitive::Buf(BufOp::Push(size) | BufOp::Append(size) | BufOp::Sub(size)) => Some(size),
        _ => None,
    }
}

pub(crate) fn is_sized_by_context(mut primitive: Primitive) -> bool {
    result_size(&mut primitive).is_some() || size_unless_operands(&mut primitive).is_some()
}
