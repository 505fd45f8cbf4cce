//! The `.sysr` section: what a loader needs and BTF cannot say. Released loaders must go on
//! reading what is written here, so follow the rules in `docs/object-format.md` when changing it.

use rustc_hash::FxHashMap;
use serde::Serialize;
use sysr_frontend::Sources;
use sysr_frontend::core::{GlobalKind, HookKind};
use sysr_lower::layout::{self, Layout, LayoutShape};

use super::{Cause, FaultSite, Image, Names, Role, Scalar, quote};

const FORMAT: u32 = 1;

#[derive(Serialize)]
struct Metadata<'a> {
    format: u32,
    producer: &'static str,
    programs: Vec<Program<'a>>,
    types: Vec<Type<'a>>,
    globals: Vec<Global<'a>>,
    faults: Faults<'a>,
}

#[derive(Serialize)]
struct Program<'a> {
    name: &'a str,
    symbol: &'a str,
    entry: Entry<'a>,
}

#[derive(Serialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
enum Entry<'a> {
    Main { parameters: Vec<&'static str>, result: &'static str },
    Xdp { on_fault: &'a str },
}

#[derive(Clone, PartialEq, Eq, Hash, Serialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
enum Type<'a> {
    Scalar { name: &'static str },
    Tuple { size: u32, fields: Vec<Field<'a>> },
    Record { name: &'a str, size: u32, fields: Vec<Field<'a>> },
    Variant { name: &'a str, size: u32, constructors: Vec<Constructor<'a>> },
}

#[derive(Clone, PartialEq, Eq, Hash, Serialize)]
struct Constructor<'a> {
    name: &'a str,
    fields: Vec<Field<'a>>,
}

#[derive(Clone, PartialEq, Eq, Hash, Serialize)]
struct Field<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    name: Option<&'a str>,
    offset: u32,
    r#type: usize,
}

#[derive(Serialize)]
struct Global<'a> {
    name: &'a str,
    kind: &'static str,
    symbol: Option<&'a str>,
    r#type: usize,
}

#[derive(Serialize)]
struct Faults<'a> {
    symbol: Option<&'a str>,
    sites: Vec<Site<'a>>,
}

#[derive(Serialize)]
struct Site<'a> {
    kind: &'static str,
    file: &'a str,
    line: u32,
    column: u32,
    text: &'a str,
}

pub(super) fn encode(image: &Image, names: &Names, sources: &Sources) -> Result<Vec<u8>, String> {
    let programs = image.functions.iter().zip(&names.functions).filter_map(|(function, symbol)| {
        Some(Program { name: &function.name, symbol, entry: entry(&function.role)? })
    });
    let mut types = TypeTable::default();
    let globals = image.globals.iter().zip(&names.globals).map(|(global, symbol)| Global {
        name: &global.name,
        kind: match global.kind {
            GlobalKind::Var => "var",
            GlobalKind::Param => "param",
        },
        symbol: (global.layout.size > 0).then_some(symbol),
        r#type: types.add(&global.layout),
    });
    let metadata = Metadata {
        format: FORMAT,
        producer: concat!("sysr ", env!("CARGO_PKG_VERSION")),
        programs: programs.collect(),
        globals: globals.collect(),
        types: types.in_order,
        faults: Faults {
            symbol: (!image.fault_sites.is_empty()).then_some(&names.fault_counters),
            sites: image.fault_sites.iter().map(|fault| site(fault, sources)).collect(),
        },
    };
    serde_json::to_vec(&metadata).map_err(|error| error.to_string())
}

fn entry(role: &Role) -> Option<Entry<'_>> {
    match role {
        Role::Main { parameters, result } => Some(Entry::Main {
            parameters: parameters.iter().copied().map(scalar_name).collect(),
            result: scalar_name(*result),
        }),
        Role::Hook { kind: HookKind::Xdp, on_fault } => Some(Entry::Xdp { on_fault }),
        Role::Subprogram { .. } => None,
    }
}

fn scalar_name(scalar: Scalar) -> &'static str {
    match scalar {
        Scalar::Number(number) => number.name(),
        Scalar::Bool => "bool",
        Scalar::Unit => "unit",
    }
}

fn site<'a>(site: &FaultSite, sources: &'a Sources) -> Site<'a> {
    let kind = match site.cause {
        Cause::Fault(kind) => kind.name(),
        Cause::ScratchBusy => "scratch space busy",
    };
    let at = sources.position(site.span);
    Site { kind, file: at.file, line: at.line, column: at.column, text: quote(at.line_text) }
}

/// Each distinct type once, after the types that it names.
#[derive(Default)]
struct TypeTable<'a> {
    in_order: Vec<Type<'a>>,
    indices: FxHashMap<Type<'a>, usize>,
}

impl<'a> TypeTable<'a> {
    fn add(&mut self, Layout { size, shape, .. }: &'a Layout) -> usize {
        let size = *size;
        let ty = match shape {
            LayoutShape::Number(number) => Type::Scalar { name: number.name() },
            LayoutShape::Bool => Type::Scalar { name: scalar_name(Scalar::Bool) },
            LayoutShape::Tuple(fields) => Type::Tuple { size, fields: self.unnamed(fields) },
            LayoutShape::Record { name, fields } => {
                let fields = fields.iter().map(|(name, field)| self.field(Some(name), field));
                Type::Record { name, size, fields: fields.collect() }
            }
            LayoutShape::Variant { name, constructors } => {
                let constructors = constructors
                    .iter()
                    .map(|(name, fields)| Constructor { name, fields: self.unnamed(fields) });
                Type::Variant { name, size, constructors: constructors.collect() }
            }
        };
        *self.indices.entry(ty).or_insert_with_key(|ty| {
            self.in_order.push(ty.clone());
            self.in_order.len() - 1
        })
    }

    fn unnamed(&mut self, fields: &'a [layout::Field]) -> Vec<Field<'a>> {
        fields.iter().map(|field| self.field(None, field)).collect()
    }

    fn field(&mut self, name: Option<&'a str>, field: &'a layout::Field) -> Field<'a> {
        Field { name, offset: field.offset, r#type: self.add(&field.layout) }
    }
}
