//! Which section each variable and map lies in, and where.

use sysr_frontend::core::{GlobalKind, NumberType};
use sysr_lower::layout::Layout;

use super::maps::Definition;
use super::{Image, Names, Target};

pub(super) const WORD: u32 = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Storage {
    Data,
    Rodata,
    Bss,
    Maps,
}

impl Storage {
    pub(super) fn section_name(self) -> &'static str {
        match self {
            Self::Data => ".data",
            Self::Rodata => ".rodata",
            Self::Bss => ".bss",
            Self::Maps => ".maps",
        }
    }
}

pub(super) struct DataSection<'a> {
    pub(super) storage: Storage,
    pub(super) variables: Vec<Variable<'a>>,
    /// The initial contents.
    pub(super) bytes: Vec<u8>,
}

pub(super) struct Variable<'a> {
    pub(super) symbol: &'a str,
    pub(super) content: Content<'a>,
    pub(super) offset: u32,
    pub(super) size: u32,
}

pub(super) enum Content<'a> {
    Global(&'a Layout),
    OpaqueZero,
    /// An array of this length.
    Numbers(NumberType, u32),
    Map(Definition<'a>),
}

impl<'a> DataSection<'a> {
    /// Every variable starts on a word, whatever its own alignment, so any access is aligned.
    fn add(&mut self, symbol: &'a str, content: Content<'a>, initial: &[u8]) {
        let (offset, size) = (self.bytes.len() as u32, initial.len() as u32);
        self.variables.push(Variable { symbol, content, offset, size });
        self.bytes.extend(initial);
        self.bytes.resize(self.bytes.len().next_multiple_of(WORD as usize), 0);
    }

    fn add_map(&mut self, symbol: &'a str, definition: Definition<'a>) {
        let zeroes = vec![0; definition.size() as usize];
        self.add(symbol, Content::Map(definition), &zeroes);
    }
}

/// The sections that are not empty. A global of size zero is in none: the kernel refuses one.
pub(super) fn sections<'a>(
    image: &'a Image,
    names: &'a Names,
) -> Result<Vec<DataSection<'a>>, String> {
    let [mut data, mut rodata, mut bss, mut maps] =
        [Storage::Data, Storage::Rodata, Storage::Bss, Storage::Maps].map(|storage| DataSection {
            storage,
            variables: Vec::new(),
            bytes: Vec::new(),
        });
    for (global, symbol) in image.globals.iter().zip(&names.globals) {
        if global.initial.len() != global.layout.size as usize {
            return Err(format!("the initial value of `{}` does not match its type", global.name));
        }
        let section = match global.kind {
            GlobalKind::Var => &mut data,
            GlobalKind::Param => &mut rodata,
        };
        if global.layout.size > 0 {
            section.add(symbol, Content::Global(&global.layout), &global.initial);
        }
    }
    let zeroes = |size: u32| vec![0; size as usize];
    if refers_to(image, Target::TracedProcess) {
        rodata.add(&names.traced_process, Content::Numbers(NumberType::U64, 3), &zeroes(3 * WORD));
    }
    if refers_to(image, Target::PidNamespace) {
        rodata.add(&names.pid_namespace, Content::Numbers(NumberType::U64, 2), &zeroes(2 * WORD));
    }
    for symbol in &names.trace_fields {
        let unset = [u16::MAX, 0, 0, 0].map(u16::to_le_bytes);
        rodata.add(symbol, Content::Numbers(NumberType::U16, 4), unset.as_flattened());
    }
    for (index, (bytes, symbol)) in image.tables.iter().zip(&names.tables).enumerate() {
        if !names.tables[..index].contains(symbol) {
            rodata.add(symbol, Content::Numbers(NumberType::U8, bytes.len() as u32), bytes);
        }
    }
    if refers_to(image, Target::OpaqueZero) {
        bss.add(&names.opaque_zero, Content::OpaqueZero, &zeroes(WORD));
    }
    if let count @ 1.. = image.fault_sites.len() as u32 {
        bss.add(
            &names.fault_counters,
            Content::Numbers(NumberType::U64, count),
            &zeroes(count * WORD),
        );
    }
    if let Some(bytes) = image.scratch_bytes {
        let bytes = bytes.max(1).next_multiple_of(WORD);
        maps.add_map(&names.scratch_map, Definition::of_scratch(bytes));
    }
    for (guard, symbol) in &names.guards {
        maps.add_map(symbol, Definition::of_guard(*guard, image));
    }
    for (map, symbol) in image.maps.iter().zip(&names.maps) {
        maps.add_map(symbol, Definition::of(map)?);
    }
    Ok([data, rodata, bss, maps].into_iter().filter(|section| !section.bytes.is_empty()).collect())
}

pub(super) fn refers_to(image: &Image, target: Target) -> bool {
    let mut references = image.functions.iter().flat_map(|function| &function.references);
    references.any(|reference| reference.target == target)
}
