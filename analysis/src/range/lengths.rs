//! What a type says of the lengths of its values.

use super::Bounds;
use sysr_frontend::core::{
    MAX_BUF_SIZE, MAX_STR_SIZE, MAX_VEC_LENGTH, PACKET_WINDOW, Program, Type, TypeId,
};

/// Of a vector whose size is a variable.
pub(crate) const VECTOR_LENGTHS: Bounds = (1, MAX_VEC_LENGTH as i128);

/// `None` unless it is the type of a string, a `Buf`, a vector or a packet.
pub(crate) fn lengths(program: &Program, ty: &Type) -> Option<Bounds> {
    let stated = |size: TypeId| match program.types[size] {
        Type::Size(size) => Some(i128::from(size)),
        _ => None,
    };
    Some(match *ty {
        Type::Str(size) => (0, stated(size).unwrap_or(MAX_STR_SIZE.into()) - 1),
        Type::Buf(size) => (0, stated(size).unwrap_or(MAX_BUF_SIZE.into())),
        Type::Vec(size, _) => stated(size).map_or(VECTOR_LENGTHS, |length| (length, length)),
        Type::Packet => (0, PACKET_WINDOW.into()),
        _ => return None,
    })
}
