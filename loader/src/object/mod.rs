//! An object, checked so thoroughly that Aya, which trusts its input, can be given it.

mod btf;
mod code;
mod elf;
mod metadata;
mod types;

use std::collections::HashMap;
use std::sync::Arc;

use aya_obj::generated::bpf_map_type::BPF_MAP_TYPE_PERCPU_ARRAY;
use aya_obj::{Map, ProgramSection};

pub(crate) use code::MOST_FRAMES;
pub use code::{Function, Reference, SourceLine};
pub(crate) use elf::{DataSection, Place};
pub(crate) use metadata::FORMAT;
pub use metadata::{Entry, FaultSite, Global, GlobalKind, Program};

use crate::ObjectError;
use crate::error::{corrupt, require};
use elf::{Elf, LARGEST_DATA};
use metadata::Metadata;

/// A valid object. Clones share their contents.
#[derive(Clone, Debug)]
pub struct Object(Arc<Contents>);

#[derive(Debug)]
struct Contents {
    bytes: Vec<u8>,
    btf: Vec<u8>,
    metadata: Metadata,
    functions: Vec<Function>,
    fault_counters: Option<Place>,
    unrelocated: aya_obj::Object,
}

impl Object {
    /// Never panics, whatever the bytes are.
    pub fn parse(bytes: &[u8]) -> Result<Self, ObjectError> {
        let elf = Elf::parse(bytes)?;
        let metadata = elf.section(".sysr");
        let metadata = metadata.ok_or(ObjectError::Foreign("it has no `.sysr` section"))?;
        let mut metadata = Metadata::parse(metadata)?;
        elf.check()?;

        let section =
            |name| elf.section(name).ok_or_else(|| corrupt(format!("it has no `{name}`")));
        let btf = section(".BTF")?;
        let lines = btf::lines(section(".BTF.ext")?, btf::check(btf)?)?;
        let functions = code::functions(&elf, &lines)?;
        let fault_counters = metadata.locate(&elf)?;

        let unrelocated = aya_obj::Object::parse(bytes).map_err(corrupt)?;
        check_programs(&metadata.programs, &unrelocated)?;
        check_maps(&elf, &unrelocated)?;
        let (bytes, btf) = (bytes.to_vec(), btf.to_vec());
        Ok(Self(Arc::new(Contents {
            bytes,
            btf,
            metadata,
            functions,
            fault_counters,
            unrelocated,
        })))
    }

    /// The version of the format that the object is written in.
    pub fn format(&self) -> u64 {
        self.0.metadata.format
    }

    /// The name and version of the compiler that wrote the object.
    pub fn producer(&self) -> &str {
        &self.0.metadata.producer
    }

    /// The entry points.
    pub fn programs(&self) -> &[Program] {
        &self.0.metadata.programs
    }

    /// By its name in the source.
    pub fn program(&self, name: &str) -> Option<&Program> {
        self.programs().iter().find(|program| program.name == name)
    }

    /// The program whose entry is [`Entry::Main`].
    pub fn main(&self) -> Option<&Program> {
        self.programs().iter().find(|program| matches!(program.entry, Entry::Main { .. }))
    }

    pub fn globals(&self) -> &[Global] {
        &self.0.metadata.globals
    }

    /// In the language's own syntax. The global must be one of this object's.
    pub fn initial_value(&self, global: &Global) -> String {
        self.show(global, |place| self.initial(place.section))
    }

    /// In the order of their counters.
    pub fn fault_sites(&self) -> &[FaultSite] {
        &self.0.metadata.faults.sites
    }

    /// If a reference is to a fault counter, the index of its site in [`Self::fault_sites`].
    pub fn fault_site_of(&self, reference: &Reference) -> Option<usize> {
        let counters = self.0.metadata.faults.symbol.as_ref()?;
        (reference.symbol == *counters).then_some(reference.offset as usize / size_of::<u64>())
    }

    /// The code of the entry points and the subprograms, in the order of the file.
    pub fn functions(&self) -> &[Function] {
        &self.0.functions
    }

    /// Prints a global, given the contents of the section that it lies in.
    pub(crate) fn show<'a>(&self, global: &Global, section: impl Fn(Place) -> &'a [u8]) -> String {
        let bytes = global.place.map(|place| &section(place)[place.offset..]);
        self.0.metadata.types.show(global.ty, bytes.unwrap_or_default())
    }

    /// Empty if the object has no such section.
    pub(crate) fn initial(&self, section: DataSection) -> &[u8] {
        self.0.unrelocated.maps.get(section.name()).map(Map::data).unwrap_or_default()
    }

    pub(crate) fn fault_counters(&self) -> Option<Place> {
        self.0.fault_counters
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        &self.0.bytes
    }

    pub(crate) fn btf(&self) -> &[u8] {
        &self.0.btf
    }

    pub(crate) fn unrelocated(&self) -> &aya_obj::Object {
        &self.0.unrelocated
    }
}

fn check_programs(programs: &[Program], parsed: &aya_obj::Object) -> Result<(), ObjectError> {
    let mut unclaimed: HashMap<_, _> = parsed.programs.iter().collect();
    for Program { symbol, entry, .. } in programs {
        let section = unclaimed.remove(symbol).map(|program| &program.section);
        let in_its_section = match entry {
            Entry::Main { .. } => matches!(section, Some(ProgramSection::SchedClassifier)),
            Entry::Xdp { .. } => matches!(section, Some(ProgramSection::Xdp { .. })),
        };
        require!(in_its_section, "the code of program `{symbol}` is missing");
    }
    require!(unclaimed.is_empty(), "it has a program that its metadata does not list");
    Ok(())
}

fn check_maps(elf: &Elf<'_>, parsed: &aya_obj::Object) -> Result<(), ObjectError> {
    for name in elf.map_names() {
        let Some(map @ Map::Btf(_)) = parsed.maps.get(name) else {
            return Err(corrupt(format!("map `{name}` has no definition")));
        };
        let bytes = u64::from(map.value_size()) * u64::from(map.max_entries());
        require!(
            map.map_type() == BPF_MAP_TYPE_PERCPU_ARRAY as u32
                && map.key_size() == 4
                && map.pinning() == aya_obj::maps::PinningType::None
                && (1..=LARGEST_DATA).contains(&bytes),
            "map `{name}` has a bad definition"
        );
    }
    Ok(())
}
