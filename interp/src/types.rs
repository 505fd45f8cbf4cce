//! Types without variables, and the facts about them that maps need.

use crate::{Fields, Text, Value};
use std::rc::Rc;
use sysr_frontend::core::{ConstructorId, Data, NumberType, Program, Type, TypeId};

/// A type that nests deeper than this is taken to be recursive.
const MAX_NESTING: u32 = 200;
/// The number that says which constructor a value has.
const TAG_BYTES: u64 = 4;
/// The number before a `Buf`'s bytes.
const LENGTH_BYTES: u64 = 4;

/// A type, with the meaning of the variables that it mentions.
#[derive(Clone)]
pub struct Closed<'a> {
    pub program: &'a Program,
    ty: TypeId,
    variables: Rc<[(&'a String, Closed<'a>)]>,
}

/// The outermost layer of a type.
pub enum Layer<'a> {
    Number(NumberType),
    Bool,
    Str(u32),
    Buf(u32),
    Vec(u32, Closed<'a>),
    Tuple(Vec<Closed<'a>>),
    Data(&'a Data, Vec<(ConstructorId, Vec<Closed<'a>>)>),
    /// Its values can be neither stored nor written down.
    Opaque,
}

impl<'a> Closed<'a> {
    pub fn new(program: &'a Program, ty: TypeId) -> Self {
        Self { program, ty, variables: Rc::new([]) }
    }

    fn part(&self, ty: TypeId) -> Self {
        let is_meant =
            |name: &String| matches!(&self.program.types[ty], Type::Variable(own) if own == name);
        let meaning = self.variables.iter().find(|(name, _)| is_meant(name));
        meaning.map_or_else(|| Self { ty, ..self.clone() }, |(_, meaning)| meaning.clone())
    }

    /// The parameter and the result of a function type.
    pub fn function(&self) -> Option<(Self, Self)> {
        let Type::Function(parameter, result) = self.program.types[self.ty] else { return None };
        Some((self.part(parameter), self.part(result)))
    }

    /// Types that have the same one are equal.
    pub fn identity(&self) -> Vec<TypeId> {
        let meanings = self.variables.iter().flat_map(|(_, meaning)| meaning.identity());
        std::iter::once(self.ty).chain(meanings).collect()
    }

    /// How many parts it has when written out, itself included.
    pub fn size(&self) -> usize {
        let parts = self.program.types[self.ty].parts().into_iter();
        1 + parts.map(|part| self.part(part).size()).sum::<usize>()
    }

    /// Whether it is a variable that was given no meaning.
    pub fn is_variable(&self) -> bool {
        matches!(self.program.types[self.ty], Type::Variable(_))
    }

    fn size_at(&self, size: TypeId) -> Option<u32> {
        if let Type::Size(size) = self.program.types[self.part(size).ty] {
            Some(size)
        } else {
            None
        }
    }

    pub fn layer(&self) -> Layer<'a> {
        let program = self.program;
        let parts =
            |scope: &Self, types: &[TypeId]| Vec::from_iter(types.iter().map(|&ty| scope.part(ty)));
        match &program.types[self.ty] {
            Type::Number(number) => Layer::Number(*number),
            Type::Bool => Layer::Bool,
            Type::Str(size) => self.size_at(*size).map_or(Layer::Opaque, Layer::Str),
            Type::Buf(size) => self.size_at(*size).map_or(Layer::Opaque, Layer::Buf),
            Type::Vec(length, item) => self
                .size_at(*length)
                .map_or(Layer::Opaque, |length| Layer::Vec(length, self.part(*item))),
            Type::Tuple(items) => Layer::Tuple(parts(self, items)),
            Type::Data(data, arguments) => {
                let data = &program.data[*data];
                let variables = data.parameters.iter().zip(parts(self, arguments)).collect();
                let inside = Self { variables, ..self.clone() };
                let fields = |&id| (id, parts(&inside, &program.constructors[id].fields));
                Layer::Data(data, data.constructors.iter().map(fields).collect())
            }
            _ => Layer::Opaque,
        }
    }

    /// The value that zero bytes stand for, and how many there are. Some types have no layout.
    pub(crate) fn zeroed(&self) -> Option<(Value, u64)> {
        self.stored(MAX_NESTING).map(|stored| (stored.zero, stored.size))
    }

    /// How many bytes a value takes as an event. One that ends in a `Buf` stops after its bytes.
    pub(crate) fn event_size(&self, event: &Value) -> Option<u64> {
        self.open_size(event).or_else(|| Some(self.stored(MAX_NESTING)?.size))
    }

    fn open_size(&self, value: &Value) -> Option<u64> {
        let fields = match self.layer() {
            Layer::Buf(_) => return Some(LENGTH_BYTES + value.bytes().len() as u64),
            Layer::Tuple(items) => items,
            Layer::Data(data, mut constructors) if data.field_names.is_some() => {
                constructors.pop()?.1
            }
            _ => return None,
        };
        let open = fields.last()?.open_size(value.fields().last()?)?;
        let (mut start, mut end) = (0u64, 0u64);
        for field in &fields {
            let field = field.stored(MAX_NESTING)?;
            start = end.next_multiple_of(field.align);
            end = start + field.size;
        }
        Some(start + open)
    }

    fn stored(&self, depth: u32) -> Option<Stored> {
        let depth = depth.checked_sub(1)?;
        let plain = |zero, size, align| Some(Stored { zero, size, align });
        let (mut size, mut align) = (0u64, 1);
        let layer = self.layer();
        if matches!(&layer, Layer::Data(data, _) if data.field_names.is_none()) {
            (size, align) = (TAG_BYTES, TAG_BYTES);
        }
        let mut place = |fields: &[Self]| {
            let mut zeros = Vec::new();
            for field in fields {
                let field = field.stored(depth)?;
                size = size.next_multiple_of(field.align) + field.size;
                align = field.align.max(align);
                zeros.push(field.zero);
            }
            // The kernel stores nothing so large.
            (size <= u32::MAX.into()).then(|| Fields::new(zeros))
        };
        let zero = match layer {
            Layer::Number(ty) => {
                let bytes = u64::from(ty.bits() / 8);
                return plain(Value::Number(ty, 0), bytes, bytes);
            }
            Layer::Bool => return plain(Value::Bool(false), 1, 1),
            Layer::Str(size) => return plain(Value::Text(Text::new(&[])), size.into(), 1),
            Layer::Buf(size) => {
                let whole = (LENGTH_BYTES + u64::from(size)).next_multiple_of(LENGTH_BYTES);
                return plain(Value::buf(size, &[]), whole, LENGTH_BYTES);
            }
            Layer::Vec(length, item) => {
                let item = item.stored(depth)?;
                let size =
                    Some(item.size * u64::from(length)).filter(|&size| size <= u32::MAX.into())?;
                return plain(Value::vector(&vec![item.zero; length as usize]), size, item.align);
            }
            Layer::Tuple(items) => Value::Tuple(place(&items)?),
            Layer::Data(_, constructors) => {
                let zeros = constructors
                    .iter()
                    .map(|(id, fields)| Some(Value::Construct(*id, place(fields)?)));
                zeros.collect::<Option<Vec<_>>>()?.into_iter().next()?
            }
            Layer::Opaque => return None,
        };
        plain(zero, size.next_multiple_of(align), align)
    }
}

/// A type as C would lay it out, with the fields of all constructors side by side.
struct Stored {
    zero: Value,
    size: u64,
    align: u64,
}
