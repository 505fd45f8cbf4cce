//! The types of globals, keys, values and events, and what their bytes mean.

use std::ops::Index;

pub(super) use sysr_kernel::metadata::{Constructor, Field, Type, TypeId};

use crate::{Datum, Scalar, ScalarValue};

/// Decoding recurses, and a small table can describe a huge tree: these bound both.
const DEEPEST_TYPE: usize = 1_000;
/// The [weight](Types::weight) of one type, and of all globals together.
pub(super) const MAX_WEIGHT: usize = 1 << 30;
const TAG_SIZE: usize = 4;
pub(super) const LENGTH_SIZE: usize = sysr_kernel::metadata::LENGTH_BYTES as usize;

/// Each type names only earlier ones, and each field lies within its owner.
#[derive(Debug)]
pub(crate) struct Types {
    types: Vec<Type>,
    weights: Vec<usize>,
}

/// As [`Types::weight`], given the weights of the earlier types.
fn weight(ty: &Type, earlier: &[usize]) -> usize {
    const PART: usize = 96;
    /// A node of a B-tree, which is what holds an object of JSON.
    const OBJECT: usize = 640;
    /// The longest escape of one byte.
    const LETTER: usize = 6;
    let named = |name: &str, fields: &[Field]| {
        let each = fields.iter().map(|it| earlier[it.ty.0] + LETTER * it.name.len());
        each.fold(LETTER * name.len(), usize::saturating_add)
    };
    let constructed = |Constructor { name, fields }: &Constructor| {
        named(name, fields).saturating_add(if fields.is_empty() { 0 } else { OBJECT })
    };
    PART.saturating_add(match ty {
        Type::Scalar { .. } | Type::BigEndian { .. } => 0,
        Type::Str { size } | Type::Buf { size, .. } => size.saturating_mul(LETTER),
        Type::Vector { length, item, .. } => length.saturating_mul(earlier[item.0]),
        Type::Tuple { fields, .. } => named("", fields),
        Type::Record { name, fields, .. } => named(name, fields).saturating_add(OBJECT),
        Type::Variant { name, constructors, .. } => {
            constructors.iter().map(constructed).fold(name.len(), usize::max)
        }
    })
}

impl TryFrom<Vec<Type>> for Types {
    type Error = String;

    fn try_from(types: Vec<Type>) -> Result<Self, String> {
        let (mut depths, mut weights): (Vec<usize>, Vec<_>) = Default::default();
        for (index, ty) in types.iter().enumerate() {
            let mut depth = 1;
            for &Field { offset, ty: TypeId(inner), .. } in ty.fields() {
                let end = types[..index].get(inner).and_then(|ty| ty.size().checked_add(offset));
                if end.is_none_or(|end| end > ty.size()) {
                    return Err(format!("type {index} has a bad field"));
                }
                depth = depth.max(depths[inner] + 1);
            }
            let is_whole = match *ty {
                Type::Buf { size, room } => {
                    room.checked_add(LENGTH_SIZE).is_some_and(|end| end <= size)
                }
                Type::Vector { size, length, item: TypeId(item) } => {
                    depth += depths.get(item).copied().unwrap_or(0);
                    types[..index].get(item).and_then(|item| item.size().checked_mul(length))
                        == Some(size)
                }
                _ => true,
            };
            if !is_whole {
                return Err(format!("type {index} has a bad size"));
            }
            let weight = weight(ty, &weights);
            if depth > DEEPEST_TYPE || weight > MAX_WEIGHT {
                return Err(format!("type {index} is too large"));
            }
            if let Type::Variant { size, constructors, .. } = ty
                && (*size < TAG_SIZE || constructors.is_empty())
            {
                return Err(format!("type {index} is a variant without a tag"));
            }
            depths.push(depth);
            weights.push(weight);
        }
        Ok(Self { types, weights })
    }
}

impl Index<TypeId> for Types {
    type Output = Type;

    fn index(&self, ty: TypeId) -> &Type {
        &self.types[ty.0]
    }
}

impl Types {
    pub(crate) fn size(&self, ty: TypeId) -> Option<usize> {
        self.types.get(ty.0).map(Type::size)
    }

    /// About the most memory that one value takes to decode and print, in bytes. Its size says
    /// nothing of that, since fields may overlap or be empty, and names may be long.
    pub(crate) fn weight(&self, ty: TypeId) -> usize {
        self.weights[ty.0]
    }

    /// As in the source, but without the arguments of a record or a variant.
    pub(super) fn name(&self, ty: TypeId) -> String {
        match &self[ty] {
            Type::Scalar { name } | Type::BigEndian { name } => name.to_string(),
            Type::Str { size } => format!("Str {size}"),
            Type::Buf { room, .. } => format!("Buf {room}"),
            Type::Vector { length, item, .. } => match self.name(*item) {
                applied if applied.contains(' ') && !applied.starts_with('(') => {
                    format!("Vec {length} ({applied})")
                }
                plain => format!("Vec {length} {plain}"),
            },
            Type::Tuple { fields, .. } if fields.is_empty() => Scalar::Unit.to_string(),
            Type::Tuple { fields, .. } => {
                let names: Vec<_> = fields.iter().map(|field| self.name(field.ty)).collect();
                format!("({})", names.join(", "))
            }
            Type::Record { name, .. } => name.to_string(),
            Type::Variant { name, .. } => name.clone(),
        }
    }

    /// The value that `bytes` starts with.
    pub(crate) fn decode(&self, ty: TypeId, bytes: &[u8]) -> Datum {
        let part = |field: &Field| self.decode(field.ty, &bytes[field.offset..]);
        match &self[ty] {
            Type::Scalar { name } => ScalarValue::decode(*name, bytes).into(),
            Type::BigEndian { name } => {
                let reversed: Vec<_> = bytes[..name.size()].iter().rev().copied().collect();
                ScalarValue::decode(*name, &reversed).into()
            }
            Type::Str { size } => {
                Datum::Text(bytes[..*size].iter().copied().take_while(|&byte| byte != 0).collect())
            }
            Type::Buf { room, .. } => {
                Datum::Text(bytes[LENGTH_SIZE..][..stated_length(bytes).min(*room)].into())
            }
            &Type::Vector { length, item, .. } => {
                let starts = (0..length).map(|index| index * self[item].size());
                Datum::Vector(starts.map(|start| self.decode(item, &bytes[start..])).collect())
            }
            Type::Tuple { fields, .. } => Datum::Tuple(fields.iter().map(part).collect()),
            Type::Record { name, fields, .. } => Datum::Record {
                name: name.clone(),
                fields: fields.iter().map(|field| (field.name.clone(), part(field))).collect(),
            },
            Type::Variant { constructors, .. } => {
                let tag = bytes.first_chunk().map_or(0, |&tag| u32::from_le_bytes(tag) as usize);
                let position = tag.min(constructors.len() - 1);
                let Constructor { name, fields } = &constructors[position];
                Datum::Variant {
                    position,
                    name: name.clone(),
                    fields: fields.iter().map(part).collect(),
                }
            }
        }
    }

    /// The event that these bytes are, unless they have the wrong size. One that ends in a `Buf`
    /// stops after the bytes that are in use.
    pub(crate) fn decode_event(&self, ty: TypeId, bytes: &[u8]) -> Option<Datum> {
        let Some((start, room)) = self.open_end(ty) else {
            return (self.size(ty)? == bytes.len()).then(|| self.decode(ty, bytes));
        };
        let used = stated_length(bytes.get(start..)?);
        let mut whole = bytes.to_vec();
        whole.resize(self[ty].size(), 0);
        (used <= room && bytes.len() == start + LENGTH_SIZE + used).then(|| self.decode(ty, &whole))
    }

    /// The offset and the room of the `Buf` that a type ends in.
    fn open_end(&self, ty: TypeId) -> Option<(usize, usize)> {
        match &self[ty] {
            Type::Buf { room, .. } => Some((0, *room)),
            Type::Tuple { fields, .. } | Type::Record { fields, .. } => {
                let last = fields.last()?;
                self.open_end(last.ty).map(|(start, room)| (last.offset + start, room))
            }
            _ => None,
        }
    }

    /// Combines the values of several CPUs, as [`crate::MapEntry::value`] says.
    pub(crate) fn sum(&self, ty: TypeId, values: &[Vec<u8>]) -> Vec<u8> {
        let mut total = vec![0; self[ty].size()];
        values.iter().for_each(|value| self.add(ty, &mut total, value));
        total
    }

    /// Whether the bytes mean what zeros do. A variant keeps the fields of its earlier constructors.
    pub(crate) fn is_zero(&self, ty: TypeId, bytes: &[u8]) -> bool {
        bytes.iter().all(|&byte| byte == 0)
            || self.decode(ty, bytes) == self.decode(ty, &vec![0; bytes.len()])
    }

    fn add(&self, ty: TypeId, total: &mut [u8], value: &[u8]) {
        let size = self[ty].size();
        let (total, value) = (&mut total[..size], &value[..size]);
        match &self[ty] {
            Type::Scalar { name } if *name != Scalar::Bool => {
                let mut carry = false;
                for (sum, &byte) in total.iter_mut().zip(value) {
                    (*sum, carry) = sum.carrying_add(byte, carry);
                }
            }
            Type::Tuple { fields, .. } | Type::Record { fields, .. } => {
                for &Field { ty, offset, .. } in fields {
                    self.add(ty, &mut total[offset..], &value[offset..]);
                }
            }
            &Type::Vector { length, item, .. } => {
                for start in (0..length).map(|index| index * self[item].size()) {
                    self.add(item, &mut total[start..], &value[start..]);
                }
            }
            _ if self.is_zero(ty, total) => total.copy_from_slice(value),
            _ => {}
        }
    }
}

/// The length that a `Buf` starts with.
fn stated_length(bytes: &[u8]) -> usize {
    bytes.first_chunk().map_or(0, |&length| u32::from_le_bytes(length) as usize)
}
