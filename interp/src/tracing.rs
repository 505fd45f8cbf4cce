//! Runs of tracing hooks, in a world that is stated beforehand.

use crate::{Fields, Interpreter, Stop, Value};
use std::collections::{BTreeSet, VecDeque};
use sysr_frontend::core::{
    AddressSpace, COMMAND_SIZE, DataId, DefId, FaultKind, NumberType, Program, SystemOp, Type,
    TypeId,
};
use sysr_frontend::kernel_field_name;
use sysr_kernel::Query;
use sysr_kernel::world::{FieldValue, Memory, Region, StructureAt, World};

/// The bytes that each read of memory gets in turn, wherever it reads, or `None` where it fails.
/// Each field of a record is one read, and a tracepoint's fields come first. A field is as wide as
/// its type.
pub type Readings = VecDeque<Option<Vec<u8>>>;

/// What a run wanted of its world, where a real kernel may know more.
#[derive(Clone, Debug, Default)]
pub struct Wanted {
    pub queries: BTreeSet<Query>,
    /// Where reads failed.
    pub unreadable: Vec<(AddressSpace, u64)>,
    /// Whether it read a field that the world leaves out.
    pub unstated_field: bool,
}

/// One run of a tracing hook.
pub(crate) struct Firing<'a> {
    program: &'a Program,
    world: World,
    /// If there are any, each is put into the world just before it is read.
    readings: Option<Readings>,
    pub(crate) wanted: Wanted,
}

/// Why a read gives no value.
enum Failed {
    Unreadable,
    /// A field's number does not fit the type that it is declared with.
    TooWide,
}

type Read<T> = Result<T, Failed>;

impl<'a> Interpreter<'a> {
    /// Runs a tracing hook's definition.
    pub fn call_in_world(&mut self, def: DefId, world: &World) -> Result<Value, Stop> {
        self.fire(def, world, None).0
    }

    /// As [`Self::call_in_world`], with memory and fields that hold whatever the readings say. It
    /// also gives the world with those in their places, where a later one may hide an earlier.
    pub fn call_with_readings(
        &mut self,
        def: DefId,
        world: &World,
        readings: Readings,
    ) -> (Result<Value, Stop>, World) {
        self.fire(def, world, Some(readings))
    }

    fn fire(
        &mut self,
        def: DefId,
        world: &World,
        readings: Option<Readings>,
    ) -> (Result<Value, Stop>, World) {
        let program = self.program;
        for (&query, answers) in &world.answers {
            self.answers.state(query, answers.iter().copied());
        }
        let mut firing =
            Firing { program, world: world.clone(), readings, wanted: Wanted::default() };
        let (parameters, _) = program.signature(program.defs[def].ty);
        let argument = match program.types[parameters[0]] {
            Type::Data(record, _) => firing.record(record, None),
            _ => Ok(Value::unit()),
        };
        self.firing = Some(firing);
        let outcome = match argument {
            Ok(argument) => self.call(def, &[argument]),
            Err(failed) => {
                self.statistics = Default::default();
                Err(Stop::Fault(failed.fault(), program.defs[def].span))
            }
        };
        let Firing { world, wanted, .. } = self.firing.take().expect("nothing else takes it");
        self.statistics.wanted = wanted;
        (outcome, world)
    }
}

impl Failed {
    fn fault(&self) -> FaultKind {
        match self {
            Self::Unreadable => FaultKind::Error,
            Self::TooWide => FaultKind::Overflow,
        }
    }
}

fn little_endian(bytes: &[u8]) -> u64 {
    bytes.iter().take(8).rev().fold(0, |high, &byte| high << 8 | u64::from(byte))
}

/// A negative number fits a word that can hold its two's complement.
fn narrowed(word: u64, ty: NumberType) -> Read<Value> {
    let span = 1i128 << ty.bits();
    match (-span / 2..span).contains(&(word as i64).into()) {
        true => Ok(Value::Number(ty, i128::from(word).rem_euclid(span) as u64)),
        false => Err(Failed::TooWide),
    }
}

fn address_in(pointer: &Value) -> u64 {
    pointer.fields()[0].exact() as u64
}

/// The size of a `Str`.
pub(crate) fn text_size(program: &Program, ty: TypeId) -> Option<u32> {
    match program.types[ty] {
        Type::Str(size) => text_size(program, size),
        Type::Size(size) => Some(size),
        _ => None,
    }
}

/// The `@kernel` record that a field of this type embeds, alone or in an array.
pub(crate) fn embedded(program: &Program, ty: TypeId) -> Option<DataId> {
    match program.types[ty] {
        Type::Vec(_, item) => embedded(program, item),
        Type::Data(inner, _) if program.data[inner].kernel_name.is_some() => Some(inner),
        _ => None,
    }
}

/// Each with the kernel's name for it.
pub(crate) fn fields_of(program: &Program, record: DataId) -> impl Iterator<Item = (&str, TypeId)> {
    let data = &program.data[record];
    let names = data.field_names.iter().flatten().map(|name| kernel_field_name(name));
    names.zip(program.constructors[data.constructors[0]].fields.iter().copied())
}

impl Firing<'_> {
    pub(crate) fn answer(
        &mut self,
        fact: SystemOp,
        operands: &[Value],
    ) -> Result<Value, FaultKind> {
        let read = match fact {
            SystemOp::Ask(_) => unreachable!("the interpreter has its own answers to these"),
            SystemOp::Command => return Ok(Value::text(COMMAND_SIZE, &self.world.command)),
            SystemOp::CurrentTask => return Ok(self.pointer(self.world.task)),
            SystemOp::Argument(at) => {
                return Ok(Value::Number(NumberType::U64, self.world.arguments[usize::from(at)]));
            }
            SystemOp::Result => return Ok(Value::Number(NumberType::Int, self.world.result)),
            SystemOp::Member(record, position) => {
                let offset = self.offset(record, position);
                return Ok(self.pointer(address_in(&operands[0]).wrapping_add(offset)));
            }
            SystemOp::Container(record, position) => {
                let offset = self.offset(record, position);
                return Ok(self.pointer(address_in(&operands[0]).wrapping_sub(offset)));
            }
            SystemOp::Read(space, ty) => self.word(space, operands[0].exact() as u64, ty),
            SystemOp::ReadStr(space, size) => self.text(space, operands[0].exact() as u64, size),
            SystemOp::ReadBytes(space, size) => {
                let count = (operands[1].exact() as u64).min(size.into()) as u32;
                let bytes = self.bytes(space, operands[0].exact() as u64, count);
                bytes.map(|bytes| Value::buf(size, &bytes))
            }
            SystemOp::ReadRecord(record) => self.record(record, Some(address_in(&operands[0]))),
        };
        let prelude = self.program.prelude.expect("a program with hooks has the prelude");
        match read {
            Ok(value) => Ok(Value::Construct(prelude.some, Fields::new([value]))),
            Err(Failed::Unreadable) => Ok(Value::Construct(prelude.none, Fields::new([]))),
            Err(failed) => Err(failed.fault()),
        }
    }

    fn pointer(&self, address: u64) -> Value {
        let prelude = self.program.prelude.expect("a program with hooks has the prelude");
        let constructor = self.program.data[prelude.pointer].constructors[0];
        Value::Construct(constructor, Fields::new([Value::Number(NumberType::U64, address)]))
    }

    fn offset(&self, record: DataId, position: usize) -> u64 {
        let structure = self.program.data[record].kernel_name.as_deref().unwrap_or_default();
        let member = fields_of(self.program, record).nth(position);
        member.map_or(0, |(member, _)| self.world.offset(structure, member))
    }

    /// `None` if the world is to be read as it is.
    fn next_reading(&mut self) -> Read<Option<Vec<u8>>> {
        let next = |readings: &mut Readings| readings.pop_front().flatten();
        self.readings.as_mut().map(|readings| next(readings).ok_or(Failed::Unreadable)).transpose()
    }

    fn memory(&mut self, space: AddressSpace) -> &mut Memory {
        match space {
            AddressSpace::User => &mut self.world.user,
            AddressSpace::Kernel => &mut self.world.kernel,
        }
    }

    fn byte(&mut self, space: AddressSpace, start: u64, index: u32) -> Read<u8> {
        let address = start.wrapping_add(index.into());
        let byte = self.memory(space).byte(address);
        self.wanted.unreadable.extend(byte.is_none().then_some((space, address)));
        byte.ok_or(Failed::Unreadable)
    }

    fn word(&mut self, space: AddressSpace, address: u64, ty: NumberType) -> Read<Value> {
        Ok(Value::Number(ty, little_endian(&self.bytes(space, address, ty.bits() / 8)?)))
    }

    fn bytes(&mut self, space: AddressSpace, address: u64, count: u32) -> Read<Vec<u8>> {
        if count > 0
            && let Some(mut bytes) = self.next_reading()?
        {
            bytes.resize(bytes.len().max(count as usize), 0);
            self.memory(space).0.push(Region { address, bytes });
        }
        (0..count).map(|index| self.byte(space, address, index)).collect()
    }

    /// The kernel also reads the byte that it then replaces with the final zero.
    fn text(&mut self, space: AddressSpace, address: u64, size: u32) -> Read<Value> {
        if let Some(mut bytes) = self.next_reading()? {
            bytes.push(0);
            self.memory(space).0.push(Region { address, bytes });
        }
        let bytes = (0..size).map(|index| self.byte(space, address, index));
        let bytes = bytes.take_while(|byte| !matches!(byte, Ok(0)));
        Ok(Value::text(size, &bytes.collect::<Read<Vec<_>>>()?))
    }

    /// Without an address, it is the tracepoint's.
    fn record(&mut self, record: DataId, address: Option<u64>) -> Read<Value> {
        let (program, mut values) = (self.program, Vec::new());
        let data = &program.data[record];
        let owner = address.zip(data.kernel_name.clone());
        let owner = owner.map(|(address, name)| StructureAt { address, name });
        for (position, (name, ty)) in fields_of(program, record).enumerate() {
            values.push(match embedded(program, ty) {
                Some(inner) => {
                    let offset = self.offset(record, position);
                    // A world's structures in an array lie a byte apart.
                    let mut item = |index: u32| {
                        self.record(
                            inner,
                            address.map(|it| it.wrapping_add(offset + u64::from(index))),
                        )
                    };
                    match program.as_array(ty) {
                        Some((length, _)) => {
                            Value::vector(&(0..length).map(item).collect::<Read<Vec<_>>>()?)
                        }
                        None => item(0)?,
                    }
                }
                None => self.field(owner.as_ref(), name, ty)?,
            });
        }
        Ok(Value::Construct(data.constructors[0], Fields::new(values)))
    }

    fn field(&mut self, owner: Option<&StructureAt>, name: &str, ty: TypeId) -> Read<Value> {
        let size = text_size(self.program, ty);
        self.place_reading(owner, name, ty)?;
        let fields = match owner {
            None => &self.world.fields,
            Some(owner) => self.world.structures.get(owner).ok_or_else(|| {
                self.wanted.unreadable.push((AddressSpace::Kernel, owner.address));
                Failed::Unreadable
            })?,
        };
        let stated = fields.get(name);
        self.wanted.unstated_field |= stated.is_none();
        if let Some((words, (_, item))) = self.program.as_words(ty).zip(self.program.as_array(ty)) {
            let bytes = FieldValue::packed(stated, words);
            let items = bytes.chunks(words.size as usize).map(little_endian).map(|word| match self
                .program
                .types[item]
            {
                Type::Number(ty) => Value::Number(ty, word),
                _ => self.pointer(word),
            });
            return Ok(Value::vector(&Vec::from_iter(items)));
        }
        let word = stated.map_or(0, FieldValue::number);
        Ok(match (size, &self.program.types[ty]) {
            (Some(size), _) => Value::text(size, stated.map_or(&[], FieldValue::text)),
            (_, &Type::Number(ty)) => narrowed(word, ty)?,
            (_, Type::Bool) => Value::Bool(word != 0),
            _ => self.pointer(word),
        })
    }

    fn place_reading(&mut self, owner: Option<&StructureAt>, name: &str, ty: TypeId) -> Read<()> {
        let reading = self.next_reading().inspect_err(|_| {
            self.world.structures.retain(|structure, _| Some(structure) != owner);
        });
        let Some(bytes) = reading? else { return Ok(()) };
        let fields = match owner {
            None => &mut self.world.fields,
            Some(owner) => self.world.structures.entry(owner.clone()).or_default(),
        };
        let value = match self.program.types[ty] {
            Type::Str(_) => FieldValue::Text(bytes),
            Type::Vec(..) => {
                let size = self.program.as_words(ty).map_or(1, |words| words.size as usize);
                FieldValue::Words(bytes.chunks(size).map(little_endian).collect())
            }
            Type::Number(ty) => {
                FieldValue::Number(little_endian(&bytes) & u64::MAX >> (64 - ty.bits()))
            }
            _ => FieldValue::Number(little_endian(&bytes)),
        };
        fields.insert(name.into(), value);
        Ok(())
    }
}
