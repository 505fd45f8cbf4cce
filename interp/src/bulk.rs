//! The primitives that make strings, and those on `Buf`s and vectors. Nothing is changed in place.

use crate::value::ill_typed;
use crate::{Fields, Text, Value};
use sysr_frontend::core::{BufOp, FaultKind, MadeSize, NumberType, StrOp, VecOp};

impl Value {
    /// As many of the bytes as fit a `Buf` of this size.
    pub fn buf(size: u32, bytes: &[u8]) -> Self {
        Self::Buf(size, Text::new(&bytes[..bytes.len().min(size as usize)]))
    }

    /// There is at least one item.
    pub fn vector(items: &[Self]) -> Self {
        let chunks = items.chunks(items.len().isqrt());
        Self::Vector(Fields::new(
            chunks.map(|chunk| Self::Tuple(Fields::new(chunk.iter().cloned()))),
        ))
    }

    /// Of a vector.
    pub fn items(&self) -> impl DoubleEndedIterator<Item = &Self> {
        self.fields().iter().flat_map(Self::fields)
    }

    fn item_count(&self) -> usize {
        let (last, others) = self.fields().split_last().expect("a vector has items");
        others.len() * self.fields()[0].fields().len() + last.fields().len()
    }

    /// The chunk that holds an item, and its position there.
    fn locate(&self, index: i128) -> Result<(usize, usize), FaultKind> {
        let each = self.fields()[0].fields().len();
        let index = usize::try_from(index).ok().filter(|&index| index < self.item_count());
        index.map(|index| (index / each, index % each)).ok_or(FaultKind::OutOfBounds)
    }
}

fn nat(number: usize) -> Value {
    Value::Number(NumberType::Nat, number as u64)
}

/// As many as there are of the bytes that `bytes, at, count` name.
fn part(operands: &[Value]) -> Vec<u8> {
    let [at, count] = [1, 2].map(|position| operands[position].exact() as usize);
    operands[0].bytes().iter().skip(at).take(count).copied().collect()
}

fn pushed(operands: &[Value]) -> Vec<u8> {
    [operands[0].bytes(), &[operands[1].exact() as u8]].concat()
}

pub(crate) fn make_str(op: StrOp, operands: &[Value]) -> Value {
    // What has its operand's size is no longer than that operand.
    let or_any = |size: MadeSize| size.unwrap_or(u32::MAX);
    match op {
        StrOp::Push(size) => Value::text(size, &pushed(operands)),
        StrOp::Sub(size) => Value::text(or_any(size), &part(operands)),
        StrOp::Lower(size) => Value::text(or_any(size), &operands[0].bytes().to_ascii_lowercase()),
        StrOp::OfNat(size) => Value::text(size, operands[0].exact().to_string().as_bytes()),
        StrOp::OfBuf(size) => Value::text(size, operands[0].bytes()),
    }
}

pub(crate) fn on_buf(op: BufOp, operands: &[Value]) -> Result<Value, FaultKind> {
    let or_own = |size: MadeSize| match operands[0] {
        Value::Buf(own, _) => size.unwrap_or(own),
        _ => ill_typed("a `Buf`"),
    };
    let bytes = |position: usize| operands[position].bytes();
    Ok(match op {
        BufOp::Empty(size) => Value::buf(size, &[]),
        BufOp::Len => nat(bytes(0).len()),
        BufOp::Byte => {
            let byte = bytes(0).get(operands[1].exact() as usize).ok_or(FaultKind::OutOfBounds)?;
            Value::Number(NumberType::U8, (*byte).into())
        }
        BufOp::Push(size) => Value::buf(or_own(size), &pushed(operands)),
        BufOp::Append(size) => Value::buf(or_own(size), &[bytes(0), bytes(1)].concat()),
        BufOp::Sub(size) => Value::buf(or_own(size), &part(operands)),
        BufOp::OfStr(size) => Value::buf(size, bytes(0)),
        BufOp::AsPacket => Value::PacketOf(Text::new(bytes(0))),
    })
}

pub(crate) fn on_vector(op: VecOp, operands: &[Value]) -> Result<Value, FaultKind> {
    let copies = |item: &Value, count| Value::vector(&vec![item.clone(); count]);
    let first = &operands[0];
    Ok(match op {
        VecOp::Fill(length) => copies(first, length as usize),
        VecOp::FillLike => copies(&operands[1], first.item_count()),
        VecOp::Len => nat(first.item_count()),
        VecOp::Get => {
            let (chunk, position) = first.locate(operands[1].exact())?;
            first.fields()[chunk].fields()[position].clone()
        }
        VecOp::Set => {
            let (chunk, position) = first.locate(operands[1].exact())?;
            let items = replaced(first.fields()[chunk].fields(), position, operands[2].clone());
            Value::Vector(replaced(first.fields(), chunk, Value::Tuple(items)))
        }
    })
}

fn replaced(values: &[Value], position: usize, value: Value) -> Fields {
    let mut values = values.to_vec();
    values[position] = value;
    Fields::new(values)
}
