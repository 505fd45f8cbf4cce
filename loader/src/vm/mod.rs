//! Runs an object without the kernel. It checks as it goes what the verifier would check first.

mod answers;
mod execute;
mod fields;
mod helpers;
mod maps;
mod memory;
mod tracing;

use std::collections::{HashMap, HashSet};
use std::os::fd::BorrowedFd;
use std::sync::{Mutex, MutexGuard, PoisonError};

use aya_obj::generated::{BPF_PSEUDO_MAP_FD, BPF_PSEUDO_MAP_VALUE, bpf_insn};

use crate::error::corrupt;
use crate::instruction::{Instruction, Operation, SLOT};
use crate::loaded::Machine;
use crate::object::DataSection;
use crate::state::{RawEntry, Store};
use crate::{Error, Hook, Map, MapKind, Object, Program, RawRun};
use fields::FactSlot;
use maps::{Ring, Table};
use memory::{Memory, RegionId};
use sysr_kernel::world::World;
use sysr_kernel::{Context, MapType, Query};
use tracing::Firing;

/// In instructions: forty times what the compiler allows by default. Calls that each make many
/// more could otherwise go on for years.
const LONGEST_RUN: u64 = 4_000_000_000;

pub(crate) struct Vm {
    /// By symbol: a program and its subprograms, indexed by slot.
    programs: HashMap<String, Vec<Operation>>,
    /// By symbol: where a program's code takes in the layout of a kernel field.
    fact_slots: HashMap<String, Vec<FactSlot>>,
    /// By the name of a data section or a map.
    regions: HashMap<String, RegionId>,
    /// The VM is a machine with one CPU, so runs take turns.
    memory: Mutex<Memory>,
}

impl Vm {
    /// `constants` are the contents of `.rodata`.
    pub(crate) fn load(object: &Object, constants: &[u8]) -> Result<Self, Error> {
        let mut linked = object.unrelocated().clone();
        fields::mark_uses(object.described_kernel_fields(), &mut linked);
        let mut memory = Memory::new();
        let mut maps: Vec<_> = linked.maps.drain().collect();
        maps.sort_by(|(a, _), (b, _)| a.cmp(b));
        let mut regions = HashMap::new();
        for (name, map) in &maps {
            let declared = object.maps().iter().find(|declared| declared.symbol == *name);
            let [capacity, key_size, value_size] =
                [map.max_entries(), map.key_size(), map.value_size()].map(|size| size as usize);
            let types = declared.into_iter().flat_map(|it| it.key.into_iter().chain([it.value]));
            let weight = types.map(|ty| object.types().weight(ty)).sum();
            let region = match (declared.map(|declared| declared.kind), map) {
                (Some(MapKind::Ring), _) => memory.add_ring(Ring::new(capacity, weight)),
                (Some(kind), _) => {
                    memory.add_table(Table::new(kind, capacity, key_size, value_size, weight))
                }
                _ if name == DataSection::Rodata.name() => memory.add_section(constants, false),
                (None, aya_obj::Map::Legacy(_)) => memory.add_section(map.data(), true),
                // The claims of `Map.take`.
                (None, _) if map.map_type() == MapType::Hash as u32 => {
                    memory.add_table(Table::new(MapKind::Hash, capacity, key_size, value_size, 0))
                }
                (None, aya_obj::Map::Btf(_)) => {
                    memory.add_array(map.max_entries(), map.value_size())
                }
            };
            let too_many = || Error::Unloadable(format!("map `{name}` is too large for the VM"));
            regions.insert(name.clone(), region.ok_or_else(too_many)?);
        }

        // A region's number stands in for a map's file descriptor.
        let code_sections: HashSet<_> =
            linked.functions.keys().map(|&(section, _)| section).collect();
        let descriptors =
            maps.iter().map(|(name, map)| (name.as_str(), regions[name].0.into(), map));
        linked.relocate_maps(descriptors, &code_sections).map_err(corrupt)?;
        linked.relocate_calls(&code_sections).map_err(corrupt)?;

        let (mut programs, mut fact_slots) = (HashMap::new(), HashMap::new());
        for Program { symbol, .. } in object.programs() {
            let program = &linked.programs[symbol];
            let mut code = linked.functions[&program.function_key()].instructions.clone();
            fact_slots.insert(symbol.clone(), fields::take_marks(&mut code));
            let code = decode(&code);
            let bad =
                |(slot, reason)| corrupt(format!("instruction {slot} of `{symbol}` {reason}"));
            programs.insert(symbol.clone(), code.map_err(bad)?);
        }
        Ok(Self { programs, fact_slots, regions, memory: Mutex::new(memory) })
    }

    pub(crate) fn state_answers(&self, query: Query, answers: &[u64]) {
        self.memory().answers.state(query, answers);
    }

    /// Runs one of the object's tracing programs.
    pub(crate) fn fire(
        &self,
        object: &Object,
        (program, hook): (&Program, &Hook),
        world: &World,
    ) -> Result<(), Error> {
        let (symbol, mut memory) = (&program.symbol, self.memory());
        let (mut code, slots) = (self.programs[symbol].clone(), &self.fact_slots[symbol]);
        let cells =
            fields::lay_out_structures(object.described_kernel_fields(), world, slots, &mut code);
        let too_long = || Error::Unloadable("a tracepoint's record holds at most 64 KiB".into());
        let (record, formats) = fields::lay_out_record(&hook.fields, world).ok_or_else(too_long)?;
        fields::aim_loads(&object.field_loads(program, &formats), &mut code);
        for (field, format) in hook.fields.iter().zip(formats) {
            let constants = self.regions.get(DataSection::Rodata.name());
            let constants = constants.map_or(&mut [][..], |&region| memory.contents(region));
            object.set_constant(constants, &field.symbol, &format.bytes())?;
        }
        memory.answers.rewind();
        world.answers.iter().for_each(|(&query, answers)| memory.answers.state(query, answers));

        let bytes =
            tracing::context_bytes(hook.kind, object.architecture().unwrap_or_default(), world);
        let firing = Firing { world: world.clone(), record, cells };
        let context = memory.begin_firing(hook.kind.context(), bytes, firing);
        // A record's address is also used as a number, so it must look like the kernel's.
        let is_record = hook.kind.context() == Context::Record;
        run(program, &code, &mut memory, if is_record { fields::RECORD_AT } else { context })
            .map(drop)
    }

    fn memory(&self) -> MutexGuard<'_, Memory> {
        self.memory.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn with_table<T>(&self, map: &Map, work: impl FnOnce(&mut Table) -> T) -> Result<T, Error> {
        let mut memory = self.memory();
        let table = memory.table(self.regions[&map.symbol].address());
        table.map(work).map_err(|_| Error::Unloadable(format!("`{}` has no entries", map.name)))
    }
}

/// A TC program must work wherever the linear part ends, so its contents pick a place in the headers.
fn linear_part(packet: &[u8]) -> usize {
    const ETHERNET_HEADER: usize = 14;
    const CHOICES: usize = 64;
    let sum: usize =
        packet.iter().take(ETHERNET_HEADER + CHOICES).map(|&byte| usize::from(byte)).sum();
    packet.len().min(ETHERNET_HEADER + sum % CHOICES)
}

fn run(
    program: &Program,
    code: &[Operation],
    memory: &mut Memory,
    context: u64,
) -> Result<u64, Error> {
    execute::run(code, memory, context, LONGEST_RUN).map_err(|(slot, trap)| Error::Trap {
        program: program.name.clone(),
        slot,
        instruction: Instruction(code[slot]).to_string(),
        reason: trap.to_string(),
    })
}

/// Decodes relocated code, turning each reference to a map into a plain address as the kernel does.
fn decode(relocated: &[bpf_insn]) -> Result<Vec<Operation>, (usize, &'static str)> {
    let mut slots: Vec<[u8; SLOT]> = Vec::with_capacity(relocated.len());
    let mut rest = relocated;
    while let [first, after @ ..] = rest {
        let is_reference =
            [BPF_PSEUDO_MAP_FD, BPF_PSEUDO_MAP_VALUE].contains(&first.src_reg().into());
        rest = match after {
            [second, after @ ..] if second.code == 0 && is_reference => {
                let address = RegionId(first.imm as u16).address() + u64::from(second.imm as u32);
                slots.push(encode(first, 0, address as i32));
                slots.push(encode(second, 0, (address >> 32) as i32));
                after
            }
            _ => {
                slots.push(encode(first, first.src_reg(), first.imm));
                after
            }
        };
    }
    let decoded = Instruction::decode_function(&slots)?.into_iter();
    Ok(decoded.flat_map(|(_, each)| std::iter::repeat_n(each.0, each.slots())).collect())
}

fn encode(from: &bpf_insn, source: u8, immediate: i32) -> [u8; SLOT] {
    let ([a, b], [c, d, e, f]) = (from.off.to_le_bytes(), immediate.to_le_bytes());
    [from.code, from.dst_reg() | source << 4, a, b, c, d, e, f]
}

impl Machine for Vm {
    fn run(&self, program: &Program, packet: &[u8]) -> Result<RawRun, Error> {
        let code = &self.programs[&program.symbol];
        let context = program.hook().map_or(Context::Classifier, |hook| hook.kind.context());
        let mut memory = self.memory();
        let is_tc = program.hook().is_some() && context == Context::Classifier;
        let context = memory.begin(context, packet);
        if is_tc {
            memory.linear_bytes = linear_part(packet);
        }
        let returned = run(program, code, &mut memory, context)?;
        Ok(RawRun { returned: returned as u32, packet: memory.take_packet() })
    }

    fn state_answer(&self, query: Query, answer: u64) {
        self.state_answers(query, &[answer]);
    }

    fn rewind(&self) {
        self.memory().answers.rewind();
    }

    fn verified_instructions(&self, _: &Program) -> Option<u32> {
        None
    }
}

impl Store for Vm {
    fn read(&self, section: DataSection, bytes: &mut [u8]) -> Result<(), Error> {
        bytes.copy_from_slice(self.memory().contents(self.regions[section.name()]));
        Ok(())
    }

    fn write(&self, section: DataSection, bytes: &[u8]) -> Result<(), Error> {
        self.memory().contents(self.regions[section.name()]).copy_from_slice(bytes);
        Ok(())
    }

    fn entries(&self, map: &Map) -> Result<Vec<RawEntry>, Error> {
        let raw =
            |(key, value): (&[u8], &[u8])| RawEntry { key: key.into(), values: vec![value.into()] };
        self.with_table(map, |table| table.iter().map(raw).collect())
    }

    fn insert(&self, map: &Map, key: &[u8], value: &[u8]) -> Result<bool, Error> {
        self.with_table(map, |table| table.update(key, value, maps::ANY).is_ok())
    }

    fn clear(&self, map: &Map) -> Result<(), Error> {
        self.with_table(map, Table::clear)
    }

    fn drain(&self, ring: &Map, take: &mut dyn FnMut(&[u8])) {
        if let Ok(ring) = self.memory().ring(self.regions[&ring.symbol].address()) {
            ring.drain().for_each(|event| take(&event));
        }
    }

    fn ring_descriptors(&self) -> Vec<BorrowedFd<'_>> {
        Vec::new()
    }
}
