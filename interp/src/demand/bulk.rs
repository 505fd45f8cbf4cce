//! The primitives that make strings, and those on `Buf`s, on packets made of them, and on vectors.

use super::store::{Answer, Bytes, Store};
use sysr_frontend::core::{BufOp, Endian, FaultKind, NumberType, Primitive, StrOp, VecOp};

type Outcome = Result<Answer, FaultKind>;

fn nat(number: usize) -> Answer {
    Answer::Number(NumberType::Nat, number as u64)
}

/// The bytes at an offset, if all of them are there.
fn exactly(bytes: &[u8], at: Answer, count: u64) -> Result<&[u8], FaultKind> {
    let rest = bytes.get(at.bits() as usize..);
    rest.and_then(|rest| rest.get(..count as usize)).ok_or(FaultKind::OutOfBounds)
}

/// As many as there are of the bytes that `bytes, at, count` name.
fn part(store: &Store, of: &[Answer]) -> Vec<u8> {
    let rest = store.bytes_of(of[0]).get(of[1].bits() as usize..).unwrap_or_default();
    rest[..rest.len().min(of[2].bits() as usize)].to_vec()
}

fn pushed(store: &Store, of: &[Answer]) -> Vec<u8> {
    store.bytes_of(of[0]).iter().copied().chain([of[1].bits() as u8]).collect()
}

fn text(store: &mut Store, size: Option<u32>, mut bytes: Vec<u8>) -> Answer {
    bytes.truncate(bytes.iter().position(|&byte| byte == 0).unwrap_or(usize::MAX));
    bytes.truncate(size.map_or(usize::MAX, |size| size as usize - 1));
    store.text(&bytes)
}

fn buf(store: &mut Store, size: u32, mut bytes: Vec<u8>) -> Answer {
    bytes.truncate(size as usize);
    store.add_bytes(Bytes::Buf(size), &bytes)
}

pub(super) fn make_text(store: &mut Store, op: StrOp, of: &[Answer]) -> Answer {
    let (size, bytes) = match op {
        StrOp::Push(size) => (Some(size), pushed(store, of)),
        StrOp::Sub(size) => (size, part(store, of)),
        StrOp::Lower(size) => (size, store.bytes_of(of[0]).to_ascii_lowercase()),
        StrOp::OfNat(size) => (Some(size), of[0].bits().to_string().into_bytes()),
        StrOp::OfBuf(size) => (Some(size), store.bytes_of(of[0]).to_vec()),
    };
    text(store, size, bytes)
}

pub(super) fn on_buf(store: &mut Store, op: BufOp, of: &[Answer]) -> Outcome {
    let first = of.first().map_or(&[][..], |&first| store.bytes_of(first));
    let (size, bytes) = match op {
        BufOp::Len => return Ok(nat(first.len())),
        BufOp::Byte => {
            return Ok(Answer::Number(NumberType::U8, exactly(first, of[1], 1)?[0].into()));
        }
        BufOp::AsPacket => {
            let bytes = first.to_vec();
            return Ok(store.add_bytes(Bytes::Packet, &bytes));
        }
        BufOp::Empty(size) | BufOp::OfStr(size) => (Some(size), first.to_vec()),
        BufOp::Push(size) => (size, pushed(store, of)),
        BufOp::Append(size) => (size, [first, store.bytes_of(of[1])].concat()),
        BufOp::Sub(size) => (size, part(store, of)),
    };
    let size = size.unwrap_or_else(|| store.size_of_buf(of[0]));
    Ok(buf(store, size, bytes))
}

pub(super) fn read_packet(store: &mut Store, primitive: Primitive, of: &[Answer]) -> Outcome {
    let packet = store.bytes_of(of[0]);
    let named = || exactly(packet, of[1], of[2].bits()).map(<[u8]>::to_vec);
    Ok(match primitive {
        Primitive::PacketLen => nat(packet.len()),
        Primitive::PacketHas => Answer::Bool(exactly(packet, of[1], of[2].bits()).is_ok()),
        Primitive::PacketMatches => {
            let wanted = store.bytes_of(of[2]);
            Answer::Bool(exactly(packet, of[1], wanted.len() as u64) == Ok(wanted))
        }
        Primitive::PacketRead(ty, endian) => {
            let (bytes, mut word) = (exactly(packet, of[1], (ty.bits() / 8).into())?, [0; 8]);
            word[..bytes.len()].copy_from_slice(bytes);
            if endian == Endian::Big {
                word[..bytes.len()].reverse();
            }
            Answer::Number(ty, u64::from_le_bytes(word))
        }
        Primitive::PacketStr(size) => {
            let bytes = named()?;
            text(store, Some(size), bytes)
        }
        Primitive::PacketBytes(size) => {
            let bytes = named()?;
            buf(store, size, bytes)
        }
        _ => unreachable!("effects are refused before a run"),
    })
}

pub(super) fn on_vector(store: &mut Store, op: VecOp, of: &[Answer]) -> Outcome {
    let length = store.length_of_vector(of[0]);
    let index = || {
        let index = u32::try_from(of[1].bits()).ok();
        index.filter(|&index| index < length).ok_or(FaultKind::OutOfBounds)
    };
    Ok(match op {
        VecOp::Fill(length) => store.filled(length, of[0]),
        VecOp::FillLike => store.filled(length, of[1]),
        VecOp::Len => nat(length as usize),
        VecOp::Get => store.item(of[0], index()?),
        VecOp::Set => store.with_item(of[0], index()?, of[2]),
    })
}
