//! The C types that stand for an image's variables, maps and functions.

use sysr_frontend::core::{HookKind, NumberType};
use sysr_lower::layout::{Field, Layout, LayoutShape};

use super::btf::{Btf, Encoding, Member, TypeId};
use super::names::{Scope, c_name};
use super::variables::{Content, DataSection, MAP_DEFINITION_SIZE, Storage, Variable, WORD};
use super::{Parameter, Role, SCRATCH_ENTRIES, SCRATCH_PAGE_BYTES};

const PER_CPU_ARRAY: u32 = 6;

pub(super) fn data_sections(btf: &mut Btf, sections: &[DataSection<'_>]) {
    for DataSection { storage, variables, bytes } in sections {
        let describe = |&Variable { symbol, content, offset, size }| {
            let ty = match content {
                Content::Global(layout) => value(btf, layout),
                Content::OpaqueZero => number(btf, NumberType::U64),
                Content::FaultCounters { count } => words(btf, count),
                Content::ScratchMap { bytes } => scratch_map(btf, bytes),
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
        Role::Main { .. } => (vec![socket_buffer(btf)], c_int(btf)),
        Role::Hook { kind, .. } => (vec![context(btf, *kind)], c_int(btf)),
        Role::Subprogram { parameters } => {
            let describe = |parameter: &Parameter| match *parameter {
                Parameter::Context(kind) => context(btf, kind),
                Parameter::Memory(size) => memory(btf, size),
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

fn number(btf: &mut Btf, ty: NumberType) -> TypeId {
    let (name, encoding) = match ty {
        NumberType::Int => ("long long", Encoding::Signed),
        NumberType::Nat | NumberType::U64 => ("unsigned long long", Encoding::Unsigned),
        NumberType::U32 => ("unsigned int", Encoding::Unsigned),
        NumberType::U16 => ("unsigned short", Encoding::Unsigned),
        NumberType::U8 => ("unsigned char", Encoding::Unsigned),
    };
    btf.int(name, ty.bits() / 8, encoding)
}

fn words(btf: &mut Btf, count: u32) -> TypeId {
    let word = number(btf, NumberType::U64);
    btf.array(word, count)
}

/// A pointer to plain memory.
fn memory(btf: &mut Btf, size: u32) -> TypeId {
    let members = [Member { name: "words", ty: words(btf, size / WORD), offset: 0 }];
    let memory = btf.structure(&format!("sysr_memory_{size}"), size, &members);
    btf.pointer(memory)
}

fn context(btf: &mut Btf, kind: HookKind) -> TypeId {
    match kind {
        HookKind::Xdp => packet_context(btf, "xdp_md", 24, 0),
    }
}

fn socket_buffer(btf: &mut Btf) -> TypeId {
    packet_context(btf, "__sk_buff", 192, 76)
}

/// The verifier knows a context by its name alone, so only the fields in use are given.
fn packet_context(btf: &mut Btf, name: &str, size: u32, data_at: u32) -> TypeId {
    let ty = number(btf, NumberType::U32);
    let members = [("data", data_at), ("data_end", data_at + 4)];
    let context =
        btf.structure(name, size, &members.map(|(name, offset)| Member { name, ty, offset }));
    btf.pointer(context)
}

/// By libbpf's convention, a number in a map's definition is the length of an array pointed to.
fn scratch_map(btf: &mut Btf, bytes: u32) -> TypeId {
    let int = c_int(btf);
    let pointees = [
        btf.array(int, PER_CPU_ARRAY),
        btf.array(int, SCRATCH_ENTRIES * bytes.div_ceil(SCRATCH_PAGE_BYTES)),
        number(btf, NumberType::U32),
    ];
    let [kind, entries, key] = pointees.map(|ty| btf.pointer(ty));
    let fields = [
        ("type", kind),
        ("max_entries", entries),
        ("key", key),
        ("value", memory(btf, bytes.min(SCRATCH_PAGE_BYTES))),
    ];
    let member = |((name, ty), index)| Member { name, ty, offset: WORD * index };
    let members: Vec<_> = fields.into_iter().zip(0u32..).map(member).collect();
    btf.structure("", MAP_DEFINITION_SIZE, &members)
}

fn value(btf: &mut Btf, layout: &Layout) -> TypeId {
    let (name, tag, fields): (_, _, Vec<(String, &Field)>) = match &layout.shape {
        LayoutShape::Number(ty) => return number(btf, *ty),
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
