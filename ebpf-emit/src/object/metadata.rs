//! Fills in the `.sysr` section, whose schema is [`sysr_kernel::metadata`].

use rustc_hash::FxHashMap;
use sysr_frontend::core::{MapKind, NumberType};
use sysr_frontend::{Sources, kernel_field_name};
use sysr_kernel::metadata::{
    self, Constructor, Entry, FORMAT, Faults, Field, FieldKind, FieldUse, Global, Hook,
    KernelField, Map, Metadata, Program, Scalar, TraceField, Type, TypeId,
};
use sysr_lower::layout::{self, KernelFieldKind, Layout, LayoutShape};

use super::{Cause, FaultSite, Image, Names, Role, Target, maps, quote, variables};

pub(super) fn encode(image: &Image, names: &Names, sources: &Sources) -> Result<Vec<u8>, String> {
    let programs = image.functions.iter().zip(&names.functions).enumerate().filter_map(
        |(index, (function, symbol))| {
            let entry = entry(image, names, index)?;
            Some(Program { name: function.name.clone(), symbol: symbol.clone(), entry })
        },
    );
    let mut types = TypeTable::default();
    let globals = image.globals.iter().zip(&names.globals).map(|(global, symbol)| Global {
        name: global.name.clone(),
        kind: global.kind,
        symbol: (global.layout.size > 0).then(|| symbol.clone()),
        ty: types.add(&global.layout),
    });
    let globals = globals.collect();
    let maps = image.maps.iter().zip(&names.maps).enumerate().map(|(index, (map, symbol))| {
        Ok(Map {
            name: map.name.clone(),
            symbol: symbol.clone(),
            kind: map.kind,
            capacity: maps::capacity(map)?,
            key: map.key.as_ref().map(|key| types.add(key)),
            value: types.add(&map.value),
            is_inserted_into: image.inserted_maps.contains(&index),
        })
    });
    let metadata = Metadata {
        format: FORMAT,
        producer: concat!("sysr ", env!("CARGO_PKG_VERSION")).into(),
        programs: programs.collect(),
        architecture: Some(image.architecture),
        globals,
        maps: maps.collect::<Result<_, String>>()?,
        guards: names.guards.iter().map(guard).collect(),
        kernel_fields: kernel_fields(image, names),
        traced_process: variables::refers_to(image, Target::TracedProcess)
            .then(|| names.traced_process.clone()),
        pid_namespace: variables::refers_to(image, Target::PidNamespace)
            .then(|| names.pid_namespace.clone()),
        types: types.in_order,
        faults: Faults {
            symbol: (!image.fault_sites.is_empty()).then(|| names.fault_counters.clone()),
            sites: image.fault_sites.iter().map(|fault| site(fault, image, sources)).collect(),
        },
    };
    serde_json::to_vec(&metadata).map_err(|error| error.to_string())
}

fn guard((guard, symbol): &(maps::Guard, String)) -> metadata::Guard {
    let kind = match guard {
        maps::Guard::Locks => metadata::GuardKind::Locks,
        maps::Guard::Claims(_) => metadata::GuardKind::Claims,
    };
    metadata::Guard { symbol: symbol.clone(), kind }
}

fn entry(image: &Image, names: &Names, index: usize) -> Option<Entry> {
    match &image.functions[index].role {
        Role::Main { parameters, result } => {
            Some(Entry::Main { parameters: parameters.clone(), result: *result })
        }
        Role::Hook { kind, target, on_fault, pass, uses } => {
            let fields = image.trace_fields.iter().zip(&names.trace_fields);
            let fields =
                fields.filter(|((hook, _), _)| *hook == index).map(|((_, field), symbol)| {
                    TraceField {
                        name: kernel_field_name(&field.name).into(),
                        is_text: field.is_text,
                        narrow_bits: field.narrow_bits,
                        words: field.words,
                        symbol: symbol.clone(),
                    }
                });
            Some(Entry::Hook(Hook {
                kind: *kind,
                target: target.clone(),
                on_fault: *on_fault,
                pass: *pass,
                uses: *uses,
                fields: fields.collect(),
            }))
        }
        Role::Subprogram { .. } => None,
    }
}

fn kernel_fields(image: &Image, names: &Names) -> Vec<KernelField> {
    let unused = |field: &layout::KernelField| {
        let kind = match field.kind {
            KernelFieldKind::Integer => FieldKind::Integer,
            KernelFieldKind::Pointer => FieldKind::Pointer,
            KernelFieldKind::Text => FieldKind::Text,
            KernelFieldKind::Structure(_) => FieldKind::Structure,
        };
        KernelField {
            path: field.path.clone(),
            kind,
            narrow_bits: field.narrow_bits,
            words: field.words,
            uses: Vec::new(),
        }
    };
    let mut fields: Vec<_> = image.kernel_fields.iter().map(unused).collect();
    for (function, symbol) in image.functions.iter().zip(&names.functions) {
        for reference in &function.references {
            if let Target::KernelField(index, fact) = reference.target
                && let Some(field) = fields.get_mut(index)
            {
                let (function, slot) = (symbol.clone(), reference.slot as usize);
                field.uses.push(FieldUse { function, slot, fact });
            }
        }
    }
    fields.retain(|field| !field.uses.is_empty());
    fields
}

pub(crate) fn scalar(number: NumberType) -> Scalar {
    match number {
        NumberType::Nat => Scalar::Nat,
        NumberType::Int => Scalar::Int,
        NumberType::U8 => Scalar::U8,
        NumberType::U16 => Scalar::U16,
        NumberType::U32 => Scalar::U32,
        NumberType::U64 => Scalar::U64,
    }
}

fn site(site: &FaultSite, image: &Image, sources: &Sources) -> metadata::FaultSite {
    let (kind, full_map) = match site.cause {
        Cause::Fault(kind) => (kind.name(), None),
        Cause::ScratchBusy => ("scratch space busy", None),
        Cause::Full(index) => {
            let map = &image.maps[index];
            let kind = if map.kind == MapKind::Ring { "ring full" } else { "map full" };
            (kind, Some(map.name.clone()))
        }
    };
    let at = sources.position(site.span);
    metadata::FaultSite {
        kind: kind.into(),
        file: at.file.into(),
        line: at.line,
        column: at.column,
        text: quote(at.line_text).into(),
        full_map,
    }
}

/// Each distinct type once, after the types that it names.
#[derive(Default)]
struct TypeTable {
    in_order: Vec<Type>,
    ids: FxHashMap<Type, TypeId>,
}

impl TypeTable {
    fn add(&mut self, Layout { size, shape, .. }: &Layout) -> TypeId {
        let size = *size as usize;
        let ty = match shape {
            LayoutShape::Number(number) => Type::Scalar { name: scalar(*number) },
            LayoutShape::BigEndian(number) => Type::BigEndian { name: scalar(*number) },
            LayoutShape::Str => Type::Str { size },
            LayoutShape::Buf(room) => Type::Buf { size, room: *room as usize },
            LayoutShape::Vector(length, item) => {
                Type::Vector { size, length: *length as usize, item: self.add(item) }
            }
            LayoutShape::Bool => Type::Scalar { name: Scalar::Bool },
            LayoutShape::Tuple(fields) => Type::Tuple { size, fields: self.unnamed(fields) },
            LayoutShape::Record { name, fields } => {
                let fields = fields.iter().map(|(name, field)| self.field(name, field));
                Type::Record { name: name.as_str().into(), size, fields: fields.collect() }
            }
            LayoutShape::Variant { name, constructors } => {
                let constructors = constructors.iter().map(|(name, fields)| Constructor {
                    name: name.as_str().into(),
                    fields: self.unnamed(fields),
                });
                Type::Variant { name: name.clone(), size, constructors: constructors.collect() }
            }
        };
        *self.ids.entry(ty).or_insert_with_key(|ty| {
            self.in_order.push(ty.clone());
            TypeId(self.in_order.len() - 1)
        })
    }

    fn unnamed(&mut self, fields: &[layout::Field]) -> Vec<Field> {
        fields.iter().map(|field| self.field("", field)).collect()
    }

    fn field(&mut self, name: &str, field: &layout::Field) -> Field {
        Field { name: name.into(), offset: field.offset as usize, ty: self.add(&field.layout) }
    }
}
