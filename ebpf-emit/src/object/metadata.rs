//! The `.sysr` section: what a loader needs and BTF cannot say. Released loaders must go on
//! reading what is written here, so follow the rules in `docs/object-format.md` when changing it.

use rustc_hash::FxHashMap;
use serde::Serialize;
use sysr_frontend::core::{GlobalKind, HookKind, MapKind};
use sysr_frontend::{Sources, kernel_field_name};
use sysr_lower::layout::{self, FieldFact, KernelFieldKind, Layout, LayoutShape};

use super::{Cause, FaultSite, Image, Names, Role, Scalar, Target, maps, quote, variables};
use crate::Architecture;

const FORMAT: u32 = 2;

#[derive(Serialize)]
struct Metadata<'a> {
    format: u32,
    producer: &'static str,
    architecture: &'static str,
    programs: Vec<Program<'a>>,
    types: Vec<Type<'a>>,
    globals: Vec<Global<'a>>,
    maps: Vec<Map<'a>>,
    kernel_fields: Vec<KernelField<'a>>,
    traced_process: Option<&'a str>,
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
    Main {
        parameters: Vec<&'static str>,
        result: &'static str,
    },
    #[serde(untagged)]
    Hook {
        kind: &'static str,
        #[serde(skip_serializing_if = "Option::is_none")]
        target: Option<&'a str>,
        #[serde(skip_serializing_if = "Option::is_none")]
        on_fault: Option<&'a str>,
        #[serde(skip_serializing_if = "Vec::is_empty")]
        fields: Vec<TraceField<'a>>,
    },
}

#[derive(Serialize)]
struct TraceField<'a> {
    name: &'a str,
    is_text: bool,
    symbol: &'a str,
}

#[derive(Serialize)]
struct Map<'a> {
    name: &'a str,
    symbol: &'a str,
    kind: &'static str,
    capacity: u32,
    key: Option<usize>,
    value: usize,
}

#[derive(Serialize)]
struct KernelField<'a> {
    path: Vec<(&'a str, &'a str)>,
    kind: &'static str,
    uses: Vec<FieldUse<'a>>,
}

#[derive(Serialize)]
struct FieldUse<'a> {
    function: &'a str,
    slot: u32,
    fact: &'static str,
}

#[derive(Clone, PartialEq, Eq, Hash, Serialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
enum Type<'a> {
    Scalar { name: &'static str },
    BigEndian { name: &'static str },
    Str { size: u32 },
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
    #[serde(skip_serializing_if = "Option::is_none")]
    full_map: Option<&'a str>,
}

pub(super) fn encode(image: &Image, names: &Names, sources: &Sources) -> Result<Vec<u8>, String> {
    let programs = image.functions.iter().zip(&names.functions).enumerate().filter_map(
        |(index, (function, symbol))| {
            Some(Program { name: &function.name, symbol, entry: entry(image, names, index)? })
        },
    );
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
    let globals = globals.collect();
    let maps = image.maps.iter().zip(&names.maps).map(|(map, symbol)| {
        Ok(Map {
            name: &map.name,
            symbol,
            kind: map_name(map.kind),
            capacity: maps::capacity(map)?,
            key: map.key.as_ref().map(|key| types.add(key)),
            value: types.add(&map.value),
        })
    });
    let metadata = Metadata {
        format: FORMAT,
        producer: concat!("sysr ", env!("CARGO_PKG_VERSION")),
        programs: programs.collect(),
        architecture: match image.architecture {
            Architecture::X86_64 => "x86_64",
            Architecture::Arm64 => "arm64",
        },
        globals,
        maps: maps.collect::<Result<_, String>>()?,
        kernel_fields: kernel_fields(image, names),
        traced_process: variables::refers_to(image, Target::TracedProcess)
            .then_some(&names.traced_process),
        types: types.in_order,
        faults: Faults {
            symbol: (!image.fault_sites.is_empty()).then_some(&names.fault_counters),
            sites: image.fault_sites.iter().map(|fault| site(fault, image, sources)).collect(),
        },
    };
    serde_json::to_vec(&metadata).map_err(|error| error.to_string())
}

fn entry<'a>(image: &'a Image, names: &'a Names, index: usize) -> Option<Entry<'a>> {
    match &image.functions[index].role {
        Role::Main { parameters, result } => Some(Entry::Main {
            parameters: parameters.iter().copied().map(scalar_name).collect(),
            result: scalar_name(*result),
        }),
        Role::Hook { kind, target, on_fault } => {
            let fields = image.trace_fields.iter().zip(&names.trace_fields);
            let fields =
                fields.filter(|((hook, _), _)| *hook == index).map(|((_, field), symbol)| {
                    TraceField {
                        name: kernel_field_name(&field.name),
                        is_text: field.is_text,
                        symbol,
                    }
                });
            Some(Entry::Hook {
                kind: hook_name(*kind),
                target: target.as_deref(),
                on_fault: on_fault.as_deref(),
                fields: fields.collect(),
            })
        }
        Role::Subprogram { .. } => None,
    }
}

pub(super) fn hook_name(kind: HookKind) -> &'static str {
    match kind {
        HookKind::Xdp => "xdp",
        HookKind::TcIngress => "tc_ingress",
        HookKind::TcEgress => "tc_egress",
        HookKind::Socket => "socket",
        HookKind::Kprobe => "kprobe",
        HookKind::Kretprobe => "kretprobe",
        HookKind::Tracepoint => "tracepoint",
        HookKind::RawTracepoint => "raw_tracepoint",
        HookKind::Uprobe => "uprobe",
        HookKind::Uretprobe => "uretprobe",
        HookKind::Fentry => "fentry",
        HookKind::Fexit => "fexit",
    }
}

fn map_name(kind: MapKind) -> &'static str {
    match kind {
        MapKind::Hash => "hash",
        MapKind::Lru => "lru",
        MapKind::PerCpuHash => "per_cpu_hash",
        MapKind::Array => "array",
        MapKind::PerCpuArray => "per_cpu_array",
        MapKind::Prefix => "prefix",
        MapKind::Histogram => "histogram",
        MapKind::Ring => "ring",
    }
}

fn kernel_fields<'a>(image: &'a Image, names: &'a Names) -> Vec<KernelField<'a>> {
    let unused = |field: &'a layout::KernelField| {
        let kind = match field.kind {
            KernelFieldKind::Integer => "integer",
            KernelFieldKind::Pointer => "pointer",
            KernelFieldKind::Text => "text",
            KernelFieldKind::Structure(_) => "structure",
        };
        let path = field.path.iter().map(|(owner, member)| (&**owner, kernel_field_name(member)));
        KernelField { path: path.collect(), kind, uses: Vec::new() }
    };
    let mut fields: Vec<_> = image.kernel_fields.iter().map(unused).collect();
    for (function, symbol) in image.functions.iter().zip(&names.functions) {
        for reference in &function.references {
            if let Target::KernelField(index, fact) = reference.target
                && let Some(field) = fields.get_mut(index)
            {
                let fact = match fact {
                    FieldFact::ByteOffset => "byte_offset",
                    FieldFact::ByteSize => "byte_size",
                    FieldFact::Signed => "signed",
                    FieldFact::LeftShift => "left_shift",
                    FieldFact::RightShift => "right_shift",
                };
                field.uses.push(FieldUse { function: symbol, slot: reference.slot, fact });
            }
        }
    }
    fields.retain(|field| !field.uses.is_empty());
    fields
}

fn scalar_name(scalar: Scalar) -> &'static str {
    match scalar {
        Scalar::Number(number) => number.name(),
        Scalar::Bool => "bool",
        Scalar::Unit => "unit",
    }
}

fn site<'a>(site: &FaultSite, image: &'a Image, sources: &'a Sources) -> Site<'a> {
    let (kind, full_map) = match site.cause {
        Cause::Fault(kind) => (kind.name(), None),
        Cause::ScratchBusy => ("scratch space busy", None),
        Cause::Full(index) => {
            let map = &image.maps[index];
            let kind = if map.kind == MapKind::Ring { "ring full" } else { "map full" };
            (kind, Some(map.name.as_str()))
        }
    };
    let at = sources.position(site.span);
    Site {
        kind,
        file: at.file,
        line: at.line,
        column: at.column,
        text: quote(at.line_text),
        full_map,
    }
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
            LayoutShape::BigEndian(number) => Type::BigEndian { name: number.name() },
            LayoutShape::Str => Type::Str { size },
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
