//! Where each part of a global lies, and which constructor it stands for.

use crate::layout::{Field, Layout, LayoutShape};
use sysr_frontend::Diagnostic;
use sysr_frontend::core::{ConstructorId, DataId, Global, NumberType, Program, Type, TypeId};

/// An instruction's offset has 16 bits, signed.
const MAX_BYTES: u32 = 16 * 1024;
pub(crate) const TAG_BYTES: u32 = 4;

/// Parts, each with its offset from the start of the enclosing value.
pub(crate) type Parts = Vec<(u32, Storage)>;

#[derive(Clone)]
pub(crate) enum Form {
    Number(NumberType),
    Bool,
    Tuple(Parts),
    Record(ConstructorId, Parts),
    Variant(Vec<(ConstructorId, Parts)>),
}

#[derive(Clone)]
pub(crate) struct Storage {
    pub(crate) size: u32,
    align: u32,
    pub(crate) form: Form,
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
            if self.size > MAX_BYTES { Err("is larger than 16 KiB") } else { Ok((offset, part)) }
        });
        placed.collect()
    }
}

impl Storage {
    pub(crate) fn of(program: &Program, global: &Global) -> Result<Self, Diagnostic> {
        Self::of_type(program, global.ty, &[], &mut Vec::new()).map_err(|obstacle| {
            Diagnostic::new(format!("the global `{}` cannot be compiled", global.name))
                .label(global.span, format!("it {obstacle}"))
                .hint("a compiled global holds numbers, `bool`, tuples, records and variants that are not recursive")
        })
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
            Type::Text => return Err("holds a string"),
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
            Form::Bool => LayoutShape::Bool,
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
