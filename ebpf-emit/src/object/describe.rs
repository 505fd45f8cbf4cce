//! The C types that stand for an image's variables, maps and functions.

use sysr_frontend::core::{HookKind, NumberType};
use sysr_lower::layout::{Field, Layout, LayoutShape};

use super::btf::{Btf, Member, TypeId};
use super::names::{Scope, c_name};
use super::variables::{Content, DataSection, Storage, Variable, WORD};
use super::{Parameter, Role};
use sysr_kernel::PacketContext;
use sysr_kernel::btf::Encoding;
use sysr_kernel::metadata::LENGTH_BYTES;

pub(super) fn data_sections(btf: &mut Btf, sections: &[DataSection<'_>]) {
    for DataSection { storage, variables, bytes } in sections {
        let describe = |&Variable { symbol, ref content, offset, size }| {
            let ty = match *content {
                Content::Global(layout) => value(btf, layout),
                Content::OpaqueZero => number(btf, NumberType::U64),
                Content::Numbers(ty, count) => numbers(btf, ty, count),
                Content::Map(ref definition) => definition.describe(btf),
            };
            let ty = if *storage == Storage::Rodata { btf.const_volatile(ty) } else { ty };
            (Member { name: symbol, ty, offset }, size)
        };
        let variables: Vec<_> = variables.iter().map(describe).collect();
        btf.section(storage.section_name(), bytes.len() as u32, &variables);
    }
}

pub(super) fn function(btf: &mut Btf, symbol: &str, role: &Role) -> TypeId {
    let (parameters, result) = match role {
        Role::Main { .. } => (vec![packet_context(btf, &PacketContext::SOCKET_BUFFER)], c_int(btf)),
        Role::Hook { kind, .. } => (vec![context(btf, *kind)], c_int(btf)),
        Role::Subprogram { parameters } => {
            let describe = |parameter: &Parameter| match *parameter {
                Parameter::Context(kind) => context(btf, kind),
                Parameter::Memory(size) => {
                    let memory = memory(btf, size);
                    btf.pointer(memory)
                }
                Parameter::Number => number(btf, NumberType::U64),
            };
            (parameters.iter().map(describe).collect(), number(btf, NumberType::U64))
        }
    };
    btf.global_function(symbol, &parameters, result)
}

fn c_int(btf: &mut Btf) -> TypeId {
    btf.int("int", 4, Encoding::Signed)
}

pub(super) fn number(btf: &mut Btf, ty: NumberType) -> TypeId {
    let (name, encoding) = match ty {
        NumberType::Int => ("long long", Encoding::Signed),
        NumberType::Nat | NumberType::U64 => ("unsigned long long", Encoding::Unsigned),
        NumberType::U32 => ("unsigned int", Encoding::Unsigned),
        NumberType::U16 => ("unsigned short", Encoding::Unsigned),
        NumberType::U8 => ("unsigned char", Encoding::Unsigned),
    };
    btf.int(name, ty.bits() / 8, encoding)
}

fn numbers(btf: &mut Btf, ty: NumberType, count: u32) -> TypeId {
    let element = number(btf, ty);
    btf.array(element, count)
}

/// bpftool prints an array as a string if its elements are named `char`.
pub(super) fn text(btf: &mut Btf, size: u32) -> TypeId {
    let letter = btf.int("char", 1, Encoding::Signed);
    btf.array(letter, size)
}

pub(super) fn memory(btf: &mut Btf, size: u32) -> TypeId {
    let ty = numbers(btf, NumberType::U64, size / WORD);
    btf.structure(&format!("sysr_memory_{size}"), size, &[Member { name: "words", ty, offset: 0 }])
}

fn context(btf: &mut Btf, kind: HookKind) -> TypeId {
    match kind.context().packet() {
        Some(context) => packet_context(btf, context),
        None => btf.pointer(TypeId::VOID),
    }
}

/// The verifier knows a context by its name alone, so only the fields in use are given.
fn packet_context(btf: &mut Btf, context: &PacketContext) -> TypeId {
    let ty = number(btf, NumberType::U32);
    let members = [("data", context.data_at), ("data_end", context.data_end_at)];
    let members = members.map(|(name, offset)| Member { name, ty, offset });
    let structure = btf.structure(context.structure, context.size, &members);
    btf.pointer(structure)
}

/// Aya sizes a map by these, and takes an array of arrays for one of its rows. So that gets a wrapper.
pub(super) fn key_or_value(btf: &mut Btf, layout: &Layout) -> TypeId {
    use LayoutShape::{BigEndian, Str, Vector};
    let ty = value(btf, layout);
    match &layout.shape {
        Vector(_, item) if matches!(item.shape, Vector(..) | Str | BigEndian(_)) => {
            btf.structure("", layout.size, &[Member { name: "items", ty, offset: 0 }])
        }
        _ => ty,
    }
}

pub(super) fn value(btf: &mut Btf, layout: &Layout) -> TypeId {
    let (name, tag, fields): (_, _, Vec<(String, &Field)>) = match &layout.shape {
        LayoutShape::Number(ty) => return number(btf, *ty),
        // BTF has no byte order, and as bytes an address reads as it is written.
        LayoutShape::BigEndian(_) => return numbers(btf, NumberType::U8, layout.size),
        LayoutShape::Str => return text(btf, layout.size),
        LayoutShape::Buf(room) => {
            let [length, bytes] =
                [number(btf, NumberType::U32), numbers(btf, NumberType::U8, *room)];
            let members = [
                Member { name: "len", ty: length, offset: 0 },
                Member { name: "bytes", ty: bytes, offset: LENGTH_BYTES },
            ];
            return btf.structure(&format!("sysr_buf_{room}"), layout.size, &members);
        }
        LayoutShape::Vector(length, item) => {
            let item = value(btf, item);
            return btf.array(item, *length);
        }
        LayoutShape::Bool => return btf.int("_Bool", 1, Encoding::Bool),
        LayoutShape::Tuple(fields) => (String::new(), None, numbered("", fields).collect()),
        LayoutShape::Record { name, fields } => {
            (c_name(name), None, fields.iter().map(|(name, field)| (name.clone(), field)).collect())
        }
        LayoutShape::Variant { name, constructors } => {
            let names =
                Scope::default().claim_all(constructors.iter().map(|(name, _)| name.as_str()));
            let fields = constructors.iter().flat_map(|(name, fields)| numbered(name, fields));
            (c_name(name), Some(btf.enumeration(&names)), fields.collect())
        }
    };
    let names = Scope::default().claim_all(fields.iter().map(|(name, _)| name.as_str()));
    let mut members = Vec::from_iter(tag.map(|ty| Member { name: "tag", ty, offset: 0 }));
    for (name, (_, Field { offset, layout })) in names.iter().zip(&fields) {
        if layout.size > 0 {
            members.push(Member { name, ty: value(btf, layout), offset: *offset });
        }
    }
    members.sort_by_key(|member| member.offset);
    btf.structure(&name, layout.size, &members)
}

fn numbered<'a>(prefix: &str, fields: &'a [Field]) -> impl Iterator<Item = (String, &'a Field)> {
    fields.iter().enumerate().map(move |(index, field)| (format!("{prefix}_{index}"), field))
}
