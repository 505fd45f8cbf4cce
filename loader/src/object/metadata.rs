//! The `.sysr` section. Fields that this release does not know are ignored.

use std::fmt;

use serde::Deserialize;

use super::elf::{DataSection, Elf, Place};
use super::kernel_field::KernelField;
use super::types::{MAX_WEIGHT, TypeId, Types};
use super::{Architecture, Hook, Map};
use crate::error::{corrupt, require};
use crate::{ObjectError, Scalar};

/// The newest format that this release reads. It reads every earlier one too.
pub(crate) const FORMAT: u64 = 2;

#[derive(Debug, Deserialize)]
pub(super) struct Metadata {
    pub(super) format: u64,
    pub(super) producer: String,
    pub(super) architecture: Option<Architecture>,
    pub(super) programs: Vec<Program>,
    pub(super) types: Types,
    pub(super) globals: Vec<Global>,
    #[serde(default)]
    pub(super) maps: Vec<Map>,
    #[serde(default)]
    pub(super) kernel_fields: Vec<KernelField>,
    pub(super) traced_process: Option<String>,
    pub(super) faults: Faults,
}

/// An entry point.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
pub struct Program {
    /// As in the source.
    pub name: String,
    /// As other loaders know it.
    pub symbol: String,
    pub entry: Entry,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Entry {
    Main {
        parameters: Vec<Scalar>,
        result: Scalar,
    },
    #[serde(untagged)]
    Hook(Hook),
}

impl Program {
    /// `None` for `main`.
    pub fn hook(&self) -> Option<&Hook> {
        match &self.entry {
            Entry::Main { .. } => None,
            Entry::Hook(hook) => Some(hook),
        }
    }

    pub fn takes_packet(&self) -> bool {
        self.hook().is_some_and(|hook| hook.kind.takes_packet())
    }

    /// Whether it is neither `main` nor a packet program.
    pub fn traces(&self) -> bool {
        self.hook().is_some_and(|hook| !hook.kind.takes_packet())
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
pub struct Global {
    /// As in the source.
    pub name: String,
    pub kind: GlobalKind,
    /// As other loaders know it. A global of size zero has none.
    pub symbol: Option<String>,
    #[serde(rename = "type")]
    pub(super) ty: TypeId,
    #[serde(skip)]
    pub(super) place: Option<Place>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum GlobalKind {
    Var,
    Param,
}

#[derive(Debug, Deserialize)]
pub(super) struct Faults {
    /// Of the counters.
    pub(super) symbol: Option<String>,
    pub(super) sites: Vec<FaultSite>,
}

/// A place in the source where a run can end in a fault, or lose an entry or an event.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
pub struct FaultSite {
    /// As it follows `fault: `.
    pub kind: String,
    pub file: String,
    /// From 1.
    pub line: u32,
    /// From 1, in characters.
    pub column: u32,
    /// The source line. A very long one is cut short, perhaps before `column`.
    pub text: String,
    /// The name of the map or ring, if this site counts losses. The run goes on after a loss.
    pub full_map: Option<String>,
}

impl fmt::Display for FaultSite {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} at {}:{}:{}", self.kind, self.file, self.line, self.column)
    }
}

impl Metadata {
    pub(super) fn parse(json: &[u8]) -> Result<Self, ObjectError> {
        #[derive(Deserialize)]
        struct Version {
            format: u64,
        }
        let unreadable = |error| corrupt(format!("its metadata is unreadable: {error}"));
        // A newer format need have nothing but this field in common with ours.
        match serde_json::from_slice::<Version>(json).map_err(unreadable)?.format {
            0 => Err(corrupt("its format is 0")),
            1..=FORMAT => serde_json::from_slice(json).map_err(unreadable),
            newer => Err(ObjectError::NewerFormat(newer)),
        }
    }

    /// Finds where each global lies, and returns where the fault counters do.
    pub(super) fn locate(&mut self, elf: &Elf<'_>) -> Result<Option<Place>, ObjectError> {
        let places = elf.places();
        let find = |symbol: &Option<String>, section, size| {
            let place = symbol.as_deref().and_then(|symbol| places.get(symbol)).copied();
            let fits =
                place.map_or(size == 0, |place| (place.section, place.size) == (section, size));
            fits.then_some(place)
        };
        for global in &mut self.globals {
            let section = match global.kind {
                GlobalKind::Var => DataSection::Data,
                GlobalKind::Param => DataSection::Rodata,
            };
            let size = self.types.size(global.ty);
            let place = size.and_then(|size| find(&global.symbol, section, size));
            require!(place.is_some(), "global `{}` does not match its symbol", global.name);
            global.place = place.flatten();
        }
        let weight: usize = self.globals.iter().map(|global| self.types.weight(global.ty)).sum();
        require!(weight <= MAX_WEIGHT, "its globals are too large to print");
        let hooks = self.programs.iter().filter_map(Program::hook);
        let fields = hooks.flat_map(|hook| &hook.fields).map(|field| (&field.symbol, 8));
        for (symbol, size) in fields.chain(self.traced_process.iter().map(|symbol| (symbol, 24))) {
            let place = find(&Some(symbol.clone()), DataSection::Rodata, size);
            require!(place.is_some(), "constant `{symbol}` is missing");
        }
        find(&self.faults.symbol, DataSection::Bss, self.faults.sites.len() * 8)
            .ok_or_else(|| corrupt("its fault sites do not match their counters"))
    }
}
