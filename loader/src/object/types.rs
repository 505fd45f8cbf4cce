//! The types of globals, and printing their bytes as the language would write them.

use serde::Deserialize;

use crate::{Scalar, Value};

/// Printing recurses, and a small table can describe a huge tree: these bound both.
const DEEPEST_TYPE: usize = 1_000;
const MOST_PARTS: usize = 1 << 22;
const TAG_SIZE: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub(super) struct TypeId(usize);

/// Each type names only earlier ones, and each field lies within its owner.
#[derive(Debug, Deserialize)]
#[serde(try_from = "Vec<Type>")]
pub(super) struct Types(Vec<Type>);

#[derive(Debug, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
enum Type {
    Scalar { name: Scalar },
    Tuple { size: usize, fields: Vec<Field> },
    Record { name: String, size: usize, fields: Vec<Field> },
    Variant { size: usize, constructors: Vec<Constructor> },
}

#[derive(Debug, Deserialize)]
struct Constructor {
    name: String,
    fields: Vec<Field>,
}

#[derive(Debug, Deserialize)]
struct Field {
    /// Empty outside records.
    #[serde(default)]
    name: String,
    offset: usize,
    #[serde(rename = "type")]
    ty: TypeId,
}

impl Type {
    fn size(&self) -> usize {
        match *self {
            Self::Scalar { name } => name.size(),
            Self::Tuple { size, .. } | Self::Record { size, .. } | Self::Variant { size, .. } => {
                size
            }
        }
    }

    fn fields(&self) -> Vec<&Field> {
        match self {
            Self::Scalar { .. } => Vec::new(),
            Self::Tuple { fields, .. } | Self::Record { fields, .. } => fields.iter().collect(),
            Self::Variant { constructors, .. } => {
                constructors.iter().flat_map(|constructor| &constructor.fields).collect()
            }
        }
    }
}

impl TryFrom<Vec<Type>> for Types {
    type Error = String;

    fn try_from(types: Vec<Type>) -> Result<Self, String> {
        let mut depths_and_parts: Vec<(usize, usize)> = Vec::new();
        for (index, ty) in types.iter().enumerate() {
            let (mut depth, mut parts) = (1, 1);
            for &Field { offset, ty: TypeId(inner), .. } in ty.fields() {
                let end = types[..index].get(inner).and_then(|ty| ty.size().checked_add(offset));
                if end.is_none_or(|end| end > ty.size()) {
                    return Err(format!("type {index} has a bad field"));
                }
                depth = depth.max(depths_and_parts[inner].0 + 1);
                parts += depths_and_parts[inner].1;
            }
            if depth > DEEPEST_TYPE || parts > MOST_PARTS {
                return Err(format!("type {index} is too large"));
            }
            if let Type::Variant { size, constructors } = ty
                && (*size < TAG_SIZE || constructors.is_empty())
            {
                return Err(format!("type {index} is a variant without a tag"));
            }
            depths_and_parts.push((depth, parts));
        }
        Ok(Self(types))
    }
}

impl Types {
    pub(super) fn size(&self, ty: TypeId) -> Option<usize> {
        self.0.get(ty.0).map(Type::size)
    }

    /// Prints the value that `bytes` starts with.
    pub(super) fn show(&self, ty: TypeId, bytes: &[u8]) -> String {
        let mut text = String::new();
        self.write(ty, bytes, false, &mut text);
        text
    }

    fn write(&self, ty: TypeId, bytes: &[u8], is_argument: bool, text: &mut String) {
        match &self.0[ty.0] {
            Type::Scalar { name } => match name.decode(bytes) {
                Value::Number(number) if number < 0 && is_argument => {
                    *text += &format!("({number})")
                }
                value => *text += &value.to_string(),
            },
            Type::Tuple { fields, .. } => {
                *text += "(";
                self.write_fields(fields, bytes, text);
                *text += ")";
            }
            Type::Record { name, fields, .. } => parenthesised(is_argument, text, |text| {
                text.extend([name, " { "]);
                self.write_fields(fields, bytes, text);
                *text += " }";
            }),
            Type::Variant { constructors, .. } => {
                let tag = bytes.first_chunk().map_or(0, |&tag| u32::from_le_bytes(tag) as usize);
                let Constructor { name, fields } = &constructors[tag.min(constructors.len() - 1)];
                parenthesised(is_argument && !fields.is_empty(), text, |text| {
                    *text += name;
                    for field in fields {
                        *text += " ";
                        self.write(field.ty, &bytes[field.offset..], true, text);
                    }
                });
            }
        }
    }

    fn write_fields(&self, fields: &[Field], bytes: &[u8], text: &mut String) {
        for (index, field) in fields.iter().enumerate() {
            if index > 0 {
                *text += ", ";
            }
            if !field.name.is_empty() {
                text.extend([&field.name, " = "]);
            }
            self.write(field.ty, &bytes[field.offset..], false, text);
        }
    }
}

fn parenthesised(needed: bool, text: &mut String, write: impl FnOnce(&mut String)) {
    text.extend(needed.then_some('('));
    write(text);
    text.extend(needed.then_some(')'));
}
