//! An object, checked so thoroughly that Aya, which trusts its input, can be given it.

mod arguments;
mod btf;
mod code;
mod elf;
mod kernel_field;
mod map;
mod metadata;
mod module_types;
mod parse;
mod record;
mod setting;
mod types;

use std::collections::HashMap;
use std::sync::Arc;

use aya_obj::ProgramSection;
use aya_obj::generated::bpf_map_type::BPF_MAP_TYPE_PERCPU_ARRAY;

pub(crate) use code::MOST_FRAMES;
pub use code::{Function, Reference, SourceLine};
pub(crate) use elf::{DataSection, Place};
pub(crate) use kernel_field::names_text;
pub(crate) use parse::PREFIX_LENGTH_SIZE;
pub(crate) use record::{FieldFormat, FieldLoad};
pub use setting::Setting;
pub(crate) use setting::{Destination, FOREIGN};
pub(crate) use sysr_kernel::metadata::FORMAT;

use crate::error::{corrupt, require};
use crate::instruction::{Helper, SLOT};
use crate::{
    Architecture, Datum, Entry, Error, FaultSite, Global, Hook, HookKind, Map, ObjectError, Program,
};
use elf::{Elf, LARGEST_DATA};
use sysr_kernel::metadata::{Metadata, SECTION, TypeId};
use sysr_kernel::opcode::MOVES_OF_IMMEDIATE;
use types::Types;

/// A valid object. Clones share their contents.
#[derive(Clone, Debug)]
pub struct Object(Arc<Contents>);

#[derive(Debug)]
struct Contents {
    bytes: Vec<u8>,
    btf: Vec<u8>,
    /// Without its types.
    metadata: Metadata,
    types: Types,
    functions: Vec<Function>,
    fault_counters: Option<Place>,
    /// Of the variables, by symbol.
    places: HashMap<String, Place>,
    /// Where in the file `.rodata` starts.
    constants_at: usize,
    /// Where in the file each function starts, by symbol.
    code_at: HashMap<String, usize>,
    unrelocated: aya_obj::Object,
}

impl Object {
    /// The longest file that is read, in bytes.
    pub const LARGEST: usize = 128 << 20;

    /// Never panics, whatever the bytes are.
    pub fn parse(bytes: &[u8]) -> Result<Self, ObjectError> {
        if bytes.len() > Self::LARGEST {
            return Err(ObjectError::Foreign("it is larger than 128 MiB"));
        }
        let elf = Elf::parse(bytes)?;
        let metadata = elf.section(SECTION);
        let metadata = metadata.ok_or(ObjectError::Foreign("it has no `.sysr` section"))?;
        let (metadata, types) = metadata::parse(metadata)?;
        elf.check()?;

        let section =
            |name| elf.section(name).ok_or_else(|| corrupt(format!("it has no `{name}`")));
        let btf = section(".BTF")?;
        let lines = btf::lines(section(".BTF.ext")?, btf::check(btf)?)?;
        let functions = code::functions(&elf, &lines)?;
        let fault_counters = metadata::locate(&metadata, &types, &elf)?;

        let unrelocated = aya_obj::Object::parse(bytes).map_err(corrupt)?;
        check_programs(&metadata.programs, &unrelocated)?;
        check_maps(&elf, &metadata, &types, &unrelocated)?;
        let code_at = locate_code(&elf, &metadata)?;
        let places = elf.places().into_iter().map(|(name, place)| (name.into(), place)).collect();
        let constants_at = elf.position(DataSection::Rodata.name()).unwrap_or_default();
        let (bytes, btf) = (bytes.to_vec(), btf.to_vec());
        Ok(Self(Arc::new(Contents {
            bytes,
            btf,
            metadata,
            types,
            functions,
            fault_counters,
            places,
            constants_at,
            code_at,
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

    /// `None` in format 1, which has no probes.
    pub fn architecture(&self) -> Option<Architecture> {
        self.0.metadata.architecture
    }

    /// The file that the object was parsed from.
    pub fn bytes(&self) -> &[u8] {
        &self.0.bytes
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
        self.decode(global, |place| self.initial(place.section)).to_string()
    }

    /// In source order.
    pub fn maps(&self) -> &[Map] {
        &self.0.metadata.maps
    }

    /// By its name in the source.
    pub fn map(&self, name: &str) -> Option<&Map> {
        self.maps().iter().find(|map| map.name == name)
    }

    /// The types that follow the kind in the declaration of one of this object's maps.
    pub fn type_arguments(&self, map: &Map) -> Vec<String> {
        let types = self.types();
        let half = |key: Option<TypeId>, index: usize| Some(types[key?].fields().get(index)?.ty);
        let arguments = map.kind.keys().arguments(map.key, Some(map.value), half);
        arguments.into_iter().flatten().map(|ty| types.name(ty)).collect()
    }

    /// The fields of kernel structures that the programs read, as in `dentry.d_name.len`.
    pub fn kernel_fields(&self) -> Vec<String> {
        self.0.metadata.kernel_fields.iter().map(|field| field.name()).collect()
    }

    /// The symbol of the three read-only words that limit tracing to one process.
    pub(crate) fn traced_process_symbol(&self) -> Option<&str> {
        self.0.metadata.traced_process.as_deref()
    }

    /// The symbol of the two read-only words that say which PID namespace's ids programs get.
    pub(crate) fn pid_namespace_symbol(&self) -> Option<&str> {
        self.0.metadata.pid_namespace.as_deref()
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

    /// Whether a program, or a function that it calls, has `Time.now` in it.
    pub fn reads_time(&self, program: &Program) -> bool {
        code::helper_calls(self.functions(), &program.symbol, Helper::Time) > 0
    }

    pub(crate) fn reads_task_ids(&self, program: &Program) -> bool {
        let calls = |helper| code::helper_calls(self.functions(), &program.symbol, helper);
        match self.filters_by_first_ids() {
            // The filter has one call of each helper, and shares only the first with the program.
            true => calls(Helper::PidInNamespace) > 1,
            false => calls(Helper::PidAndTid) > 0,
        }
    }

    /// Whether its programs can know the traced process by its id in the first PID namespace.
    pub(crate) fn filters_by_first_ids(&self) -> bool {
        self.format() >= 3
    }

    /// The code of the entry points and the subprograms, in the order of the file.
    pub fn functions(&self) -> &[Function] {
        &self.0.functions
    }

    /// A global of size zero has none.
    fn place_of(&self, global: &Global) -> Option<Place> {
        self.0.places.get(global.symbol.as_ref()?).copied()
    }

    /// A global's value, given the contents of the section that it lies in.
    pub(crate) fn decode<'a>(&self, global: &Global, section: impl Fn(Place) -> &'a [u8]) -> Datum {
        let bytes = self.place_of(global).map(|place| &section(place)[place.offset..]);
        self.0.types.decode(global.ty, bytes.unwrap_or_default())
    }

    /// Empty if the object has no such section.
    pub(crate) fn initial(&self, section: DataSection) -> &[u8] {
        self.0.unrelocated.maps.get(section.name()).map(aya_obj::Map::data).unwrap_or_default()
    }

    pub(crate) fn fault_counters(&self) -> Option<Place> {
        self.0.fault_counters
    }

    pub(crate) fn types(&self) -> &Types {
        &self.0.types
    }

    /// Aya's names for the maps that hold the object's state.
    pub(crate) fn kernel_maps(&self) -> Vec<&str> {
        let sections = DataSection::ALL.into_iter().filter(|&each| !self.initial(each).is_empty());
        let mut names: Vec<_> = sections.map(DataSection::name).collect();
        names.extend(self.maps().iter().map(|map| map.symbol.as_str()));
        names
    }

    /// Gives `.rodata` other contents in a copy of the file.
    pub(crate) fn with_constants(&self, mut file: Vec<u8>, constants: &[u8]) -> Vec<u8> {
        file[self.0.constants_at..][..constants.len()].copy_from_slice(constants);
        file
    }

    /// The file, with its code changed to read each field where the running kernel keeps it. Its
    /// seal then no longer matches.
    pub fn for_this_kernel(&self) -> Result<Vec<u8>, Error> {
        const IMMEDIATE_AT: usize = 4;
        let mut file = self.0.bytes.clone();
        let mut kernel = module_types::Locator::default();
        for field in &self.0.metadata.kernel_fields {
            let location = kernel.locate(field)?;
            for each in &field.uses {
                let at = self.0.code_at[&each.function] + each.slot * SLOT + IMMEDIATE_AT;
                file[at..at + 4].copy_from_slice(&location.tell(each.fact).to_le_bytes());
            }
        }
        Ok(file)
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
            Entry::Hook(Hook { kind, target, on_fault, pass, .. }) => {
                let is_tc = kind.context() == sysr_kernel::Context::Classifier;
                require!(
                    is_tc || pass.is_none(),
                    "program `{symbol}` has `pass`, and is no TC program"
                );
                let is_whole =
                    if kind.takes_packet() { on_fault.is_some() } else { target.is_some() };
                require!(is_whole, "the hook of program `{symbol}` is incomplete");
                section.is_some_and(|section| belongs_in(*kind, section))
            }
        };
        require!(in_its_section, "the code of program `{symbol}` is missing");
    }
    require!(unclaimed.is_empty(), "it has a program that its metadata does not list");
    Ok(())
}

fn belongs_in(kind: HookKind, section: &ProgramSection) -> bool {
    match kind {
        HookKind::Xdp => matches!(section, ProgramSection::Xdp { .. }),
        HookKind::TcIngress | HookKind::TcEgress => {
            matches!(section, ProgramSection::SchedClassifier)
        }
        HookKind::Socket => matches!(section, ProgramSection::SocketFilter),
        HookKind::Kprobe => matches!(section, ProgramSection::KProbe),
        HookKind::Kretprobe => matches!(section, ProgramSection::KRetProbe),
        HookKind::Tracepoint => matches!(section, ProgramSection::TracePoint),
        HookKind::RawTracepoint => matches!(section, ProgramSection::RawTracePoint),
        HookKind::Uprobe => matches!(section, ProgramSection::UProbe { .. }),
        HookKind::Uretprobe => matches!(section, ProgramSection::URetProbe { .. }),
        HookKind::Fentry => matches!(section, ProgramSection::FEntry { .. }),
        HookKind::Fexit => matches!(section, ProgramSection::FExit { .. }),
    }
}

fn check_maps(
    elf: &Elf<'_>,
    metadata: &Metadata,
    types: &Types,
    parsed: &aya_obj::Object,
) -> Result<(), ObjectError> {
    let mut unclaimed: HashMap<_, _> =
        metadata.maps.iter().map(|map| (&*map.symbol, map)).collect();
    require!(unclaimed.len() == metadata.maps.len(), "two maps have one symbol");
    let mut has_scratch = false;
    for name in elf.map_names() {
        let Some(map @ aya_obj::Map::Btf(_)) = parsed.maps.get(name) else {
            return Err(corrupt(format!("map `{name}` has no definition")));
        };
        let is_sound = match unclaimed.remove(name) {
            Some(declared) => map::agrees(declared, map, types),
            None if let Some(guard) = metadata.guards.iter().find(|it| it.symbol == name) => {
                map::suits(guard.kind, map)
            }
            // Only the scratch map is not in the metadata.
            None => {
                let bytes = u64::from(map.value_size()) * u64::from(map.max_entries());
                !std::mem::replace(&mut has_scratch, true)
                    && map.map_type() == BPF_MAP_TYPE_PERCPU_ARRAY as u32
                    && map.key_size() == 4
                    && (1..=LARGEST_DATA).contains(&bytes)
            }
        };
        let is_pinned = map.pinning() != aya_obj::maps::PinningType::None;
        require!(
            is_sound && !is_pinned && !name.starts_with('.'),
            "map `{name}` has a bad definition"
        );
    }
    require!(unclaimed.is_empty(), "its metadata lists a map that it does not have");
    Ok(())
}

/// Where each function starts in the file. Each use of a kernel field must be a move of a constant.
fn locate_code(elf: &Elf<'_>, metadata: &Metadata) -> Result<HashMap<String, usize>, ObjectError> {
    let functions = elf.symbols().filter(|symbol| symbol.is_function);
    let functions: HashMap<_, _> = functions.map(|symbol| (symbol.name, symbol)).collect();
    for field in &metadata.kernel_fields {
        for each in &field.uses {
            let function = functions.get(&*each.function).filter(|it| each.slot < it.size / SLOT);
            let opcode =
                function.and_then(|it| elf.section(it.section)?.get(it.offset + each.slot * SLOT));
            require!(
                opcode.is_some_and(|opcode| MOVES_OF_IMMEDIATE.contains(opcode)),
                "a use of the kernel field `{}` is wrong",
                field.name()
            );
        }
    }
    let start =
        |it: &elf::Symbol<'_>| Some((it.name.into(), elf.position(it.section)? + it.offset));
    Ok(functions.values().filter_map(start).collect())
}
