//! Where each part of a global, a key or a value lies, and which constructor it stands for.

use crate::layout::{Field, Layout, LayoutShape};
use cranelift_entity::PrimaryMap;
use std::sync::Arc;
use sysr_frontend::core::{
    ConstructorId, DataId, GlobalId, Map, MapId, MapKind, NumberType, Program, Type, TypeId,
};
use sysr_frontend::{Diagnostic, Span};
use sysr_kernel::MapKeys;

pub use sysr_kernel::metadata::LENGTH_BYTES;

/// An instruction's offset has 16 bits, signed.
const MAX_BYTES: u32 = 16 * 1024;
const TOO_LARGE: Obstacle = "is larger than 16 KiB";
const MAX_PREFIX_BYTES: u32 = 256;
pub const TAG_BYTES: u32 = 4;

/// Parts, each with its offset from the start of the enclosing value.
pub type Parts = Vec<(u32, Storage)>;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Form {
    Number(NumberType),
    BigEndian(NumberType),
    Bool,
    Str,
    /// With its room.
    Buf(u32),
    /// With its length and its item.
    Vector(u32, Arc<Storage>),
    Tuple(Parts),
    Record(ConstructorId, Parts),
    Variant(Vec<(ConstructorId, Parts)>),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Storage {
    pub size: u32,
    align: u32,
    pub form: Form,
}

/// Why a type has no layout, to follow "it".
type Obstacle = &'static str;

/// What the type variables in scope stand for. A type may ignore an argument that has no layout.
type Arguments<'a> = [(&'a String, Result<Storage, Obstacle>)];

/// Places values one after another.
struct Packer {
    size: u32,
    align: u32,
}

impl Packer {
    fn place(
        &mut self,
        parts: impl Iterator<Item = Result<Storage, Obstacle>>,
    ) -> Result<Parts, Obstacle> {
        let placed = parts.map(|part| {
            let part = part?;
            let offset = self.size.next_multiple_of(part.align);
            (self.size, self.align) = (offset + part.size, self.align.max(part.align));
            if self.size > MAX_BYTES { Err(TOO_LARGE) } else { Ok((offset, part)) }
        });
        placed.collect()
    }
}

pub struct MapStorage {
    pub key: Storage,
    pub value: Storage,
}

/// Everything that a program keeps in memory.
pub struct Stores {
    pub globals: PrimaryMap<GlobalId, Storage>,
    pub maps: PrimaryMap<MapId, MapStorage>,
}

fn refusal(name: &str, span: Span, subject: &str, obstacle: Obstacle) -> Diagnostic {
    Diagnostic::new(format!("`{name}` cannot be compiled"))
        .label(span, format!("{subject} {obstacle}"))
        .hint("what is stored holds numbers, `bool`, strings, `Buf`s, vectors, tuples, records and variants that are not recursive")
}

impl Stores {
    pub(crate) fn of(program: &Program) -> Result<Self, Diagnostic> {
        let globals = program.globals.values().map(|global| {
            Storage::of(program, global.ty)
                .map_err(|obstacle| refusal(&global.name, global.span, "it", obstacle))
        });
        let maps = program.maps.values().map(|map| MapStorage::of(program, map));
        Ok(Self {
            globals: globals.collect::<Result<_, _>>()?,
            maps: maps.collect::<Result<_, _>>()?,
        })
    }
}

impl MapStorage {
    fn of(program: &Program, map: &Map) -> Result<Self, Diagnostic> {
        let not_empty = |storage: Storage| {
            if storage.size > 0 {
                Ok(storage)
            } else {
                Err("is empty, which the kernel does not allow")
            }
        };
        let key = Storage::of(program, map.key).and_then(|key| match map.kind {
            MapKind::Ring => Ok(key),
            MapKind::Prefix => key.as_prefix_key(),
            _ => not_empty(key),
        });
        let value = Storage::of(program, map.value).and_then(|value| match map.kind.keys() {
            // The kernel has no sets, so an entry of one gets a byte of padding.
            MapKeys::Any | MapKeys::Prefix => Ok(Storage { size: value.size.max(1), ..value }),
            MapKeys::Index | MapKeys::Bucket | MapKeys::None => not_empty(value),
        });
        let refuse = |subject| move |obstacle| refusal(&map.name, map.span, subject, obstacle);
        Ok(Self {
            key: key.map_err(refuse("its key"))?,
            value: value.map_err(refuse("its value"))?,
        })
    }
}

impl Storage {
    fn of(program: &Program, ty: TypeId) -> Result<Self, Obstacle> {
        Self::of_type(program, ty, &[], &mut Vec::new())
    }

    pub(crate) const BYTE: Self = Self { size: 1, align: 1, form: Form::Number(NumberType::U8) };

    /// That of a vector's items, unless they cannot be stored or need no space.
    pub(crate) fn of_item(program: &Program, ty: TypeId) -> Option<Arc<Self>> {
        Self::of(program, ty).ok().filter(|item| item.size > 0).map(Arc::new)
    }

    pub(crate) fn of_vector(length: u32, item: Arc<Self>) -> Self {
        Self { size: length * item.size, align: item.align, form: Form::Vector(length, item) }
    }

    /// The offset and the room of the `Buf` that it ends in, if it does.
    pub(crate) fn open_end(&self) -> Option<(u32, u32)> {
        match &self.form {
            Form::Buf(room) => Some((0, *room)),
            Form::Tuple(parts) | Form::Record(_, parts) => {
                let (offset, last) = parts.last()?;
                last.open_end().map(|(start, room)| (offset + start, room))
            }
            _ => None,
        }
    }

    /// With its words big-endian, and no padding.
    fn as_address(&self) -> Result<Self, Obstacle> {
        let mut packer = Packer { size: 0, align: 1 };
        match &self.form {
            Form::Number(number) => Ok(Self { align: 1, form: Form::BigEndian(*number), ..*self }),
            Form::Str => Ok(self.clone()),
            Form::Vector(_, item) if **item == Self::BYTE => Ok(self.clone()),
            Form::Tuple(parts) => {
                let form = Form::Tuple(packer.place(parts.iter().map(|part| part.1.as_address()))?);
                Ok(Self { size: packer.size, align: 1, form })
            }
            _ => Err("has an address that is no word, tuple of words, vector of bytes or string"),
        }
    }

    /// `struct bpf_lpm_trie_key`: the number of bits, and at once the address.
    fn as_prefix_key(&self) -> Result<Self, Obstacle> {
        let Form::Tuple(parts) = &self.form else { return Err("is no pair") };
        let (bits, address) = (parts[0].1.clone(), parts[1].1.as_address()?);
        if !(1..=MAX_PREFIX_BYTES).contains(&address.size) {
            return Err("has an address that is empty, or longer than 256 bytes");
        }
        Ok(Self {
            size: bits.size + address.size,
            align: 1,
            form: Form::Tuple(vec![(0, bits.clone()), (bits.size, address)]),
        })
    }

    pub(crate) fn has_padding(&self) -> bool {
        let (parts, tag): (Vec<_>, _) = match &self.form {
            Form::Tuple(parts) | Form::Record(_, parts) => (parts.iter().collect(), 0),
            Form::Variant(cases) => (cases.iter().flat_map(|case| &case.1).collect(), TAG_BYTES),
            Form::Vector(_, item) => return item.has_padding(),
            _ => return false,
        };
        tag + parts.iter().map(|part| part.1.size).sum::<u32>() < self.size
            || parts.iter().any(|part| part.1.has_padding())
    }

    pub(crate) fn has_variant(&self) -> bool {
        match &self.form {
            Form::Tuple(parts) | Form::Record(_, parts) => {
                parts.iter().any(|part| part.1.has_variant())
            }
            Form::Variant(_) => true,
            Form::Vector(_, item) => item.has_variant(),
            Form::Number(_) | Form::BigEndian(_) | Form::Bool | Form::Str | Form::Buf(_) => false,
        }
    }

    fn of_type(
        program: &Program,
        ty: TypeId,
        arguments: &Arguments,
        open: &mut Vec<DataId>,
    ) -> Result<Self, Obstacle> {
        let mut packer = Packer { size: 0, align: 1 };
        let form = match &program.types[ty] {
            Type::Number(number) => {
                packer = Packer { size: number.bits() / 8, align: number.bits() / 8 };
                Form::Number(*number)
            }
            Type::Bool => {
                packer.size = 1;
                Form::Bool
            }
            Type::Packet => return Err("holds a packet"),
            Type::Probe => return Err("holds a probe"),
            Type::Map(..) => return Err("holds a map"),
            Type::Str(size) => return Self::of_type(program, *size, arguments, open),
            Type::Buf(size) => {
                let room = Self::of_type(program, *size, arguments, open)?.size;
                packer = Packer { size: LENGTH_BYTES + room, align: LENGTH_BYTES };
                Form::Buf(room)
            }
            Type::Vec(length, item) => {
                let [length, item] =
                    [length, item].map(|&ty| Self::of_type(program, ty, arguments, open));
                let (length, item) = (length?.size, item?);
                if u64::from(length) * u64::from(item.size) > MAX_BYTES.into() {
                    return Err(TOO_LARGE);
                }
                return Ok(Self::of_vector(length, item.into()));
            }
            Type::Size(size) => {
                packer.size = *size;
                Form::Str
            }
            Type::Function(..) => return Err("holds a function"),
            Type::Variable(name) => {
                let argument = arguments.iter().find(|argument| argument.0 == name);
                return argument.map_or(Err("has a type variable"), |argument| argument.1.clone());
            }
            Type::Tuple(items) => {
                Form::Tuple(packer.place(
                    items.iter().map(|&item| Self::of_type(program, item, arguments, open)),
                )?)
            }
            Type::Data(id, _) if open.contains(id) => {
                return Err("holds a recursive type, which has no fixed size");
            }
            Type::Data(id, given) => {
                let data = &program.data[*id];
                let given = given.iter().map(|&ty| Self::of_type(program, ty, arguments, open));
                let arguments: Vec<_> = data.parameters.iter().zip(given).collect();
                if data.field_names.is_none() {
                    packer = Packer { size: TAG_BYTES, align: TAG_BYTES };
                }
                open.push(*id);
                let cases = data.constructors.iter().map(|&constructor| {
                    let fields = program.constructors[constructor].fields.iter();
                    let parts = packer
                        .place(fields.map(|&ty| Self::of_type(program, ty, &arguments, open)));
                    Ok((constructor, parts?))
                });
                let cases: Result<Vec<_>, Obstacle> = cases.collect();
                open.pop();
                let mut cases = cases?;
                match cases.pop_if(|_| data.field_names.is_some()) {
                    Some((constructor, parts)) => Form::Record(constructor, parts),
                    None => Form::Variant(cases),
                }
            }
        };
        Ok(Self { size: packer.size.next_multiple_of(packer.align), align: packer.align, form })
    }

    /// The same, as the object describes it to others.
    pub(crate) fn layout(&self, program: &Program) -> Layout {
        let fields = |parts: &Parts| -> Vec<Field> {
            parts
                .iter()
                .map(|(offset, part)| Field { offset: *offset, layout: part.layout(program) })
                .collect()
        };
        let data =
            |constructor: ConstructorId| &program.data[program.constructors[constructor].data];
        let shape = match &self.form {
            Form::Number(number) => LayoutShape::Number(*number),
            Form::BigEndian(number) => LayoutShape::BigEndian(*number),
            Form::Bool => LayoutShape::Bool,
            Form::Str => LayoutShape::Str,
            Form::Buf(room) => LayoutShape::Buf(*room),
            Form::Vector(length, item) => LayoutShape::Vector(*length, item.layout(program).into()),
            Form::Tuple(parts) => LayoutShape::Tuple(fields(parts)),
            Form::Record(constructor, parts) => {
                let data = data(*constructor);
                let names = data.field_names.iter().flatten().cloned();
                LayoutShape::Record {
                    name: data.name.clone(),
                    fields: names.zip(fields(parts)).collect(),
                }
            }
            Form::Variant(cases) => LayoutShape::Variant {
                name: data(cases[0].0).name.clone(),
                constructors: (cases.iter())
                    .map(|(id, parts)| (program.constructors[*id].name.clone(), fields(parts)))
                    .collect(),
            },
        };
        Layout { size: self.size, align: self.align, shape }
    }
}
