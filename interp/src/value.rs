//! The values that programs compute.

use crate::heap::{Environment, Fields, Text};
use sysr_frontend::core::{ConstructorId, ExprId, LocalId, MapId, NumberType};

/// It has no `Debug` or `PartialEq`, which would recurse: [`Value::show`] it.
#[derive(Clone)]
pub enum Value {
    /// An `int` is held as its two's complement.
    Number(NumberType, u64),
    Bool(bool),
    Text(Text),
    /// With the most bytes that its type allows.
    Buf(u32, Text),
    /// Its fields are tuples of its items, so that changing one does not copy them all.
    Vector(Fields),
    /// The hook's packet, whose bytes the interpreter holds.
    Packet,
    /// What `Packet.of_buf` makes.
    PacketOf(Text),
    Map(MapId),
    Tuple(Fields),
    Construct(ConstructorId, Fields),
    Closure(Closure),
    /// A function that a trace names.
    Foreign(std::rc::Rc<str>),
}

#[derive(Clone)]
pub struct Closure {
    pub(crate) parameter: LocalId,
    pub(crate) body: ExprId,
    pub(crate) environment: Environment,
}

impl Closure {
    /// It tells which lambda this was made from.
    pub fn parameter(&self) -> LocalId {
        self.parameter
    }
}

impl Value {
    pub fn unit() -> Self {
        Self::Tuple(Fields::new([]))
    }

    /// The number of that type, if it has one so large or small.
    pub fn number(ty: NumberType, exact: i128) -> Option<Self> {
        let fits = match ty {
            NumberType::Int => i64::try_from(exact).is_ok(),
            _ => (0..1 << ty.bits()).contains(&exact),
        };
        fits.then_some(Self::Number(ty, exact as u64))
    }

    /// The bytes before the first zero, and as many of those as fit a `Str` of this size.
    pub(crate) fn text(size: u32, bytes: &[u8]) -> Self {
        let length = bytes.iter().take(size as usize - 1).take_while(|&&byte| byte != 0).count();
        Self::Text(Text::new(&bytes[..length]))
    }

    pub(crate) fn exact(&self) -> i128 {
        match *self {
            Self::Number(NumberType::Int, bits) => (bits as i64).into(),
            Self::Number(_, bits) => bits.into(),
            _ => ill_typed("a number"),
        }
    }

    pub(crate) fn truth(&self) -> bool {
        match *self {
            Self::Bool(truth) => truth,
            _ => ill_typed("a bool"),
        }
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        match self {
            Self::Text(bytes) | Self::Buf(_, bytes) | Self::PacketOf(bytes) => bytes,
            _ => ill_typed("a string"),
        }
    }

    pub(crate) fn fields(&self) -> &[Value] {
        match self {
            Self::Tuple(fields) | Self::Construct(_, fields) | Self::Vector(fields) => fields,
            _ => ill_typed("a tuple or a constructor"),
        }
    }
}

pub(crate) fn ill_typed(expected: &str) -> ! {
    unreachable!("a well-typed program has {expected} here")
}
