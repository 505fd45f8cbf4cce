//! The expressions and patterns of System R. Operands are evaluated left to right.

use super::{
    AutomatonId, BufOp, ConstructorId, DefId, ExprId, Fuel, GlobalId, GroupId, LocalId, MapId,
    MapOp, NumberType, PatternId, StrOp, SystemOp, TypeId, VecOp,
};
use crate::Span;

#[derive(Clone, Debug)]
pub struct Expr {
    pub kind: ExprKind,
    pub ty: TypeId,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum ExprKind {
    /// An `int` is held as its two's complement.
    Number(NumberType, u64),
    Bool(bool),
    /// Has no zero byte and fits its `Str`, unless it is directly the text of a `Packet.matches`.
    Text(Vec<u8>),
    Local(LocalId),
    /// A definition that is not recursive.
    Def(DefId),
    /// A definition that belongs to a group.
    RecursiveDef(DefId, Use),
    /// The name that a [`ExprKind::LetRec`] binds. Like a definition's, it evaluates its body anew.
    RecursiveLocal(LocalId, GroupId, Use),
    Lambda(LocalId, ExprId),
    Apply(ExprId, ExprId),
    /// The pattern matches every value. `a; b` is `let _ = a in b`.
    Let {
        pattern: PatternId,
        value: ExprId,
        body: ExprId,
    },
    /// `value` is a lambda that mentions `name`, and is the body of the group's one member.
    LetRec {
        name: LocalId,
        group: GroupId,
        value: ExprId,
        body: ExprId,
    },
    /// `&&` and `||` become this too.
    If {
        condition: ExprId,
        then: ExprId,
        otherwise: ExprId,
    },
    /// The first arm that matches is taken, and one always does.
    Match {
        subject: ExprId,
        arms: Vec<Arm>,
    },
    Tuple(Vec<ExprId>),
    /// With all of its fields. Record literals and updates become this too.
    Construct(ConstructorId, Vec<ExprId>),
    /// A record's field, by position.
    Field {
        record: ExprId,
        constructor: ConstructorId,
        index: usize,
    },
    /// With all of its operands.
    Primitive(Primitive, Vec<ExprId>),
    /// The map itself, which is a value like any other, though it has no `==`.
    Map(MapId),
    Read(GlobalId),
    Write(GlobalId, ExprId),
    /// `error`, or `Fuel.error`, which faults with `out of fuel`.
    Fault(FaultKind),
}

/// Where a recursive name stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Use {
    /// In a body of its own group: it names the level below.
    Inner,
    /// Anywhere else: it starts with full fuel, which `@fuel(N)` may give at the use.
    Outer(Option<Fuel>),
}

#[derive(Clone, Debug)]
pub struct Arm {
    /// Alternatives, tried in order. Each binds the same [`LocalId`]s.
    pub patterns: Vec<PatternId>,
    pub body: ExprId,
}

#[derive(Clone, Debug)]
pub enum Pattern {
    Wildcard,
    Bind(LocalId),
    Number(NumberType, u64),
    Bool(bool),
    Text(Vec<u8>),
    /// A `nat` above zero, whose predecessor matches.
    Suc(PatternId),
    Tuple(Vec<PatternId>),
    /// With all of its fields.
    Construct(ConstructorId, Vec<PatternId>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Primitive {
    /// `suc e` is `e + 1`.
    Arithmetic(Arithmetic, NumberType),
    Order(Order, NumberType),
    /// Structural, on any type without functions, maps or probes. `a != b` is `!(a == b)`.
    Equal,
    Not,
    /// `0 - e`.
    Negate(NumberType),
    Complement(NumberType),
    Convert {
        from: NumberType,
        to: NumberType,
    },
    Assert,
    /// `packet, at`; the type is the word that is read.
    PacketRead(NumberType, Endian),
    /// `packet`
    PacketLen,
    /// `packet, at, count`: whether `at + count`, taken exactly, is at most the length.
    PacketHas,
    /// `packet, at, text`: whether the packet has those bytes there.
    PacketMatches,
    /// `packet, at, value`. Faults with `out of bounds` as a read does.
    PacketWrite(NumberType, Endian),
    /// `packet, at, old, new`: mends the TCP or UDP checksum at that offset for a 16-bit word that
    /// changed from `old` to `new`, all read big-endian. With `t = ~sum + ~old + new + 0xffff`, each
    /// complement of 16 bits and the carries folded in, the new sum is `~t`. It is a primitive
    /// because the kernel must be told when the checksum is offloaded. Faults with `out of bounds`,
    /// and also at an odd offset.
    PacketChecksum(ChecksumPart),
    /// `packet`: whether the kernel has left one of its checksums for a device to finish. Only an
    /// attached TC program can find that it has.
    PacketOffloaded,
    /// `packet, at, count`: those bytes, up to the first zero and as many as fit a `Str` of this
    /// size. Faults with `out of bounds` unless the packet has all `count`.
    PacketStr(u32),
    /// `text`, to a `nat`.
    StrLen,
    /// `text, at`: that `u8`, or zero at and past the end.
    StrByte,
    /// `text, at, part`: whether `at + len part <= len text`, taken exactly, and `part` is there.
    StrMatches,
    /// `first, second`: as much of the two as fits a `Str` of this size.
    StrAppend(u32),
    Str(StrOp),
    Buf(BufOp),
    Vec(VecOp),
    /// `state, symbol`, to the next state. All three are `u16`s.
    RegexStep(AutomatonId),
    /// `packet, at, count`: as many of those bytes as fit a `Buf` of this size. Faults with
    /// `out of bounds` unless the packet has all `count`.
    PacketBytes(u32),
    /// `packet, at, bytes`. Faults with `out of bounds`, and writes nothing, unless all of them fit.
    PacketSetBytes,
    Map(MapOp),
    System(SystemOp),
}

/// Where the changed word lies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ChecksumPart {
    /// In the segment, as a port does.
    Segment,
    /// In the pseudo-header, as an address does.
    PseudoHeader,
}

/// The bitwise operators and shifts are on words only. Both operands have one type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    And,
    Or,
    Xor,
    ShiftLeft,
    ShiftRight,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Order {
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Endian {
    Big,
    Little,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum FaultKind {
    OutOfFuel,
    Overflow,
    DivisionByZero,
    OutOfBounds,
    AssertionFailed,
    Error,
}

impl FaultKind {
    pub const ALL: [Self; 6] = [
        Self::OutOfFuel,
        Self::Overflow,
        Self::DivisionByZero,
        Self::OutOfBounds,
        Self::AssertionFailed,
        Self::Error,
    ];

    /// As it follows `fault: `.
    pub fn name(self) -> &'static str {
        match self {
            Self::OutOfFuel => "out of fuel",
            Self::Overflow => "overflow",
            Self::DivisionByZero => "division by zero",
            Self::OutOfBounds => "out of bounds",
            Self::AssertionFailed => "assertion failed",
            Self::Error => "error",
        }
    }
}

impl ExprKind {
    /// The subexpressions that are evaluated before the expression itself does anything.
    #[inline]
    pub fn strict_operand(&self, index: usize) -> Option<ExprId> {
        match self {
            Self::Apply(function, argument) => [*function, *argument].get(index).copied(),
            Self::Let { value: only, .. }
            | Self::If { condition: only, .. }
            | Self::Match { subject: only, .. }
            | Self::Field { record: only, .. }
            | Self::Write(_, only) => (index == 0).then_some(*only),
            Self::Tuple(items) | Self::Construct(_, items) | Self::Primitive(_, items) => {
                items.get(index).copied()
            }
            Self::Number(..)
            | Self::Bool(_)
            | Self::Text(_)
            | Self::Local(_)
            | Self::Def(_)
            | Self::RecursiveDef(..)
            | Self::RecursiveLocal(..)
            | Self::Lambda(..)
            | Self::LetRec { .. }
            | Self::Map(_)
            | Self::Read(_)
            | Self::Fault(_) => None,
        }
    }

    /// Visits the direct subexpressions, in the order that they are written.
    pub fn each_child(&self, mut visit: impl FnMut(ExprId)) {
        match self {
            Self::Number(..)
            | Self::Bool(_)
            | Self::Text(_)
            | Self::Local(_)
            | Self::Def(_)
            | Self::RecursiveDef(..)
            | Self::RecursiveLocal(..)
            | Self::Map(_)
            | Self::Read(_)
            | Self::Fault(_) => {}
            Self::Lambda(_, only) | Self::Field { record: only, .. } | Self::Write(_, only) => {
                visit(*only)
            }
            Self::Apply(first, second)
            | Self::Let { value: first, body: second, .. }
            | Self::LetRec { value: first, body: second, .. } => {
                [*first, *second].into_iter().for_each(visit)
            }
            Self::If { condition, then, otherwise } => {
                [*condition, *then, *otherwise].into_iter().for_each(visit)
            }
            Self::Match { subject, arms } => {
                visit(*subject);
                arms.iter().for_each(|arm| visit(arm.body));
            }
            Self::Tuple(items) | Self::Construct(_, items) | Self::Primitive(_, items) => {
                items.iter().copied().for_each(visit)
            }
        }
    }
}
