//! The names of the types and functions that no source file defines.

use crate::core::AddressSpace::{self, Kernel, User};
use crate::core::Endian::{Big, Little};
use crate::core::NumberType::{self, U8, U16, U32, U64};
use crate::core::{ChecksumPart, DataId, MapKind, MapOp, Primitive, SystemOp, Type};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Builtin {
    /// What depends on the types at a use is as [`unsettled`] leaves it.
    Function(Primitive),
    /// `Fuel.error`
    OutOfFuel,
    /// `Map.create`
    CreateMap,
}
use Builtin::Function;

type Members = &'static [(&'static str, Builtin)];

const UNSETTLED_SIZE: u32 = 0;
const UNSETTLED_ADD: MapOp = MapOp::Add(U64);

const fn system(operation: SystemOp) -> Builtin {
    Function(Primitive::System(operation))
}

const fn read(space: AddressSpace, word: NumberType) -> Builtin {
    system(SystemOp::Read(space, word))
}

const PACKET: Members = &[
    ("u8", Function(Primitive::PacketRead(U8, Big))),
    ("be16", Function(Primitive::PacketRead(U16, Big))),
    ("be32", Function(Primitive::PacketRead(U32, Big))),
    ("be64", Function(Primitive::PacketRead(U64, Big))),
    ("le16", Function(Primitive::PacketRead(U16, Little))),
    ("le32", Function(Primitive::PacketRead(U32, Little))),
    ("le64", Function(Primitive::PacketRead(U64, Little))),
    ("len", Function(Primitive::PacketLen)),
    ("has", Function(Primitive::PacketHas)),
    ("matches", Function(Primitive::PacketMatches)),
    ("str", Function(Primitive::PacketStr(UNSETTLED_SIZE))),
    ("set_u8", Function(Primitive::PacketWrite(U8, Big))),
    ("set_be16", Function(Primitive::PacketWrite(U16, Big))),
    ("set_be32", Function(Primitive::PacketWrite(U32, Big))),
    ("set_be64", Function(Primitive::PacketWrite(U64, Big))),
    ("set_le16", Function(Primitive::PacketWrite(U16, Little))),
    ("set_le32", Function(Primitive::PacketWrite(U32, Little))),
    ("set_le64", Function(Primitive::PacketWrite(U64, Little))),
    ("mend_checksum", Function(Primitive::PacketChecksum(ChecksumPart::Segment))),
    ("mend_pseudo_checksum", Function(Primitive::PacketChecksum(ChecksumPart::PseudoHeader))),
];

const STR: Members = &[
    ("len", Function(Primitive::StrLen)),
    ("byte", Function(Primitive::StrByte)),
    ("matches", Function(Primitive::StrMatches)),
    ("append", Function(Primitive::StrAppend(UNSETTLED_SIZE))),
];

const MAP: Members = &[
    ("create", Builtin::CreateMap),
    ("get", Function(Primitive::Map(MapOp::Get))),
    ("set", Function(Primitive::Map(MapOp::Set))),
    ("remove", Function(Primitive::Map(MapOp::Remove))),
    ("add", Function(Primitive::Map(UNSETTLED_ADD))),
];

const PROBE: Members = &[
    ("arg0", system(SystemOp::Argument(0))),
    ("arg1", system(SystemOp::Argument(1))),
    ("arg2", system(SystemOp::Argument(2))),
    ("arg3", system(SystemOp::Argument(3))),
    ("arg4", system(SystemOp::Argument(4))),
    ("arg5", system(SystemOp::Argument(5))),
    ("result", system(SystemOp::Result)),
];

const TASK: Members = &[
    ("pid", system(SystemOp::Pid)),
    ("tid", system(SystemOp::Tid)),
    ("uid", system(SystemOp::Uid)),
    ("gid", system(SystemOp::Gid)),
    ("comm", system(SystemOp::Command)),
    ("current", system(SystemOp::CurrentTask)),
];

const KERNEL: Members = &[
    ("u8", read(Kernel, U8)),
    ("u16", read(Kernel, U16)),
    ("u32", read(Kernel, U32)),
    ("u64", read(Kernel, U64)),
    ("str", system(SystemOp::ReadStr(Kernel, UNSETTLED_SIZE))),
    ("read", system(SystemOp::ReadRecord(DataId::UNSETTLED))),
    ("member", system(SystemOp::Member(DataId::UNSETTLED, 0))),
    ("container", system(SystemOp::Container(DataId::UNSETTLED, 0))),
];

const USER: Members = &[
    ("u8", read(User, U8)),
    ("u16", read(User, U16)),
    ("u32", read(User, U32)),
    ("u64", read(User, U64)),
    ("str", system(SystemOp::ReadStr(User, UNSETTLED_SIZE))),
];

const MODULES: &[(&str, Members)] = &[
    ("Packet", PACKET),
    ("Str", STR),
    ("Map", MAP),
    ("Ring", &[("send", Function(Primitive::Map(MapOp::Send)))]),
    ("Probe", PROBE),
    ("Task", TASK),
    ("Kernel", KERNEL),
    ("User", USER),
    ("Cpu", &[("id", system(SystemOp::Cpu))]),
    ("Time", &[("now", system(SystemOp::Time))]),
    ("Fuel", &[("error", Builtin::OutOfFuel)]),
];

pub(crate) fn modules() -> impl Iterator<Item = &'static str> {
    MODULES.iter().map(|&(name, _)| name)
}

/// The members of a built-in module; none for any other name.
pub(crate) fn module(name: &str) -> Members {
    MODULES.iter().find(|(other, _)| *other == name).map_or(&[], |(_, members)| members)
}

pub(crate) fn find(module_name: &str, name: &str) -> Option<Builtin> {
    module(module_name).iter().find(|(other, _)| *other == name).map(|&(_, builtin)| builtin)
}

/// As a program writes it: `Packet.be16`. An operator has no name.
pub(crate) fn name(primitive: Primitive) -> Option<String> {
    let wanted = Function(unsettled(primitive));
    MODULES.iter().find_map(|(module, members)| {
        let (name, _) = members.iter().find(|(_, builtin)| *builtin == wanted)?;
        Some(format!("{module}.{name}"))
    })
}

/// Forgets what the types at a use put into a primitive.
pub(crate) fn unsettled(mut primitive: Primitive) -> Primitive {
    if let Some(size) = result_size(&mut primitive) {
        *size = UNSETTLED_SIZE;
    }
    match &mut primitive {
        Primitive::PacketRead(U8, endian) | Primitive::PacketWrite(U8, endian) => *endian = Big,
        Primitive::Map(add @ MapOp::Add(_)) => *add = UNSETTLED_ADD,
        Primitive::System(SystemOp::ReadRecord(record)) => *record = DataId::UNSETTLED,
        Primitive::System(SystemOp::Member(record, at) | SystemOp::Container(record, at)) => {
            (*record, *at) = (DataId::UNSETTLED, 0)
        }
        _ => {}
    }
    primitive
}

/// The size of the string that a primitive makes, if its context chooses that.
pub(crate) fn result_size(primitive: &mut Primitive) -> Option<&mut u32> {
    match primitive {
        Primitive::PacketStr(size)
        | Primitive::StrAppend(size)
        | Primitive::System(SystemOp::ReadStr(_, size)) => Some(size),
        _ => None,
    }
}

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
            Self::Map(MapKind::Hash | MapKind::Lru | MapKind::PerCpuHash) => &["key", "value"],
            Self::Map(MapKind::Array | MapKind::PerCpuArray) => &["value"],
            Self::Map(MapKind::Prefix) => &["address", "value"],
            Self::Map(MapKind::Histogram) => &["key"],
            Self::Map(MapKind::Ring) => &["event"],
        }
    }
}
