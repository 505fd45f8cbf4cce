//! Reads the `.sysr` section, and checks it against the object's symbols.

use serde::Deserialize;
use sysr_kernel::metadata::{FORMAT, GlobalKind, Metadata, Program};

use super::elf::{DataSection, Elf, Place};
use super::types::{MAX_WEIGHT, Types};
use crate::ObjectError;
use crate::error::{corrupt, require};

/// The table of types is taken out of the metadata, and checked.
pub(super) fn parse(json: &[u8]) -> Result<(Metadata, Types), ObjectError> {
    #[derive(Deserialize)]
    struct Version {
        format: u64,
    }
    fn unreadable(error: impl std::fmt::Display) -> ObjectError {
        corrupt(format!("its metadata is unreadable: {error}"))
    }
    // A newer format need have nothing but this field in common with ours.
    let mut metadata: Metadata =
        match serde_json::from_slice::<Version>(json).map_err(unreadable)?.format {
            0 => return Err(corrupt("its format is 0")),
            1..=FORMAT => serde_json::from_slice(json).map_err(unreadable)?,
            newer => return Err(ObjectError::NewerFormat(newer)),
        };
    let types = Types::try_from(std::mem::take(&mut metadata.types)).map_err(unreadable)?;
    Ok((metadata, types))
}

/// Checks that each variable has its symbol, and returns where the fault counters lie.
pub(super) fn locate(
    metadata: &Metadata,
    types: &Types,
    elf: &Elf<'_>,
) -> Result<Option<Place>, ObjectError> {
    let places = elf.places();
    let find = |symbol: &Option<String>, section, size| {
        let place = symbol.as_deref().and_then(|symbol| places.get(symbol)).copied();
        let fits = place.map_or(size == 0, |place| (place.section, place.size) == (section, size));
        fits.then_some(place)
    };
    for global in &metadata.globals {
        let section = match global.kind {
            GlobalKind::Var => DataSection::Data,
            GlobalKind::Param => DataSection::Rodata,
        };
        let place = types.size(global.ty).and_then(|size| find(&global.symbol, section, size));
        require!(place.is_some(), "global `{}` does not match its symbol", global.name);
    }
    let weight: usize = metadata.globals.iter().map(|global| types.weight(global.ty)).sum();
    require!(weight <= MAX_WEIGHT, "its globals are too large to print");
    let hooks = metadata.programs.iter().filter_map(Program::hook);
    let fields = hooks.flat_map(|hook| &hook.fields).map(|field| (&field.symbol, 8));
    let process = metadata.traced_process.iter().map(|symbol| (symbol, 24));
    let namespace = metadata.pid_namespace.iter().map(|symbol| (symbol, 16));
    for (symbol, size) in fields.chain(process).chain(namespace) {
        let place = find(&Some(symbol.clone()), DataSection::Rodata, size);
        require!(place.is_some(), "constant `{symbol}` is missing");
    }
    find(&metadata.faults.symbol, DataSection::Bss, metadata.faults.sites.len() * 8)
        .ok_or_else(|| corrupt("its fault sites do not match their counters"))
}
