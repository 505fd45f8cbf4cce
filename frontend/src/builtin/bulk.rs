//! The declarations of the functions that make and search strings, and of those on `Buf`s and vectors.

use super::Choice::Open;
use super::Scheme::{self, AnyBuf, AnyStr, MadeBuf, MadeStr, MadeVec, Number, Unit};
use super::functions::{AT, COUNT, Declarations, PACKET, Parameter, variable};
use super::{Builtin, UNSETTLED_SIZE, Variable};
use crate::core::NumberType::{Nat, U8, U16};
use crate::core::{AutomatonId, BufOp, Primitive, StrOp, VecOp};

const TEXT: Parameter = ("s", AnyStr);
const PATTERN: Parameter = ("\"pattern\"", AnyStr);
const BYTES: Parameter = ("b", AnyBuf);
const BYTE: Parameter = ("byte", Number(U8));
const ITEMS: Variable = Variable("a", Open);
const OTHERS: Variable = Variable("b", Open);
const VECTOR: Parameter = ("v", Scheme::Vec(ITEMS));
const INDEX: Parameter = ("i", Number(Nat));
const ITEM: Parameter = ("x", Scheme::Variable(ITEMS));

fn function(parameter: Scheme, result: Variable) -> Parameter {
    ("f", Scheme::Function(parameter.into(), variable(result).into()))
}

impl Declarations {
    pub(super) fn bulk(&mut self) {
        self.made_text();
        self.bytes();
        self.vectors();
        self.patterns();
    }

    fn patterns(&mut self) {
        self.declare(
            ("Regex", "contains"),
            Builtin::Search("contains_with"),
            ([PATTERN, PACKET, AT, COUNT], Scheme::Bool),
            "Whether [the pattern](data.md#regular-expressions) matches anywhere in as many of those bytes as there are.",
        );
        self.declare(
            ("Regex", "test"),
            Builtin::Search("test_with"),
            ([PATTERN, TEXT], Scheme::Bool),
            "Whether the pattern matches anywhere in the string.",
        );
        self.declare(
            ("Regex", "step"),
            Primitive::RegexStep(AutomatonId::UNSETTLED),
            ([PATTERN, ("state", Number(U16)), ("byte", Number(U16))], Number(U16)),
            "Gives the state of a search after one more byte, or after the end if that is 256. It starts at 2; 1 means a match, and 0 that none can come.",
        );
    }

    fn made_text(&mut self) {
        self.declare(
            ("Str", "push"),
            Primitive::Str(StrOp::Push(UNSETTLED_SIZE)),
            ([TEXT, BYTE], MadeStr),
            "Adds one byte at the end. A zero adds nothing.",
        );
        self.declare(
            ("Str", "sub"),
            Primitive::Str(StrOp::Sub(None)),
            ([TEXT, AT, COUNT], MadeStr),
            "Gives as many of those bytes as there are.",
        );
        self.declare(
            ("Str", "lower"),
            Primitive::Str(StrOp::Lower(None)),
            ([TEXT], MadeStr),
            "Puts the ASCII capitals in lower case.",
        );
        self.declare(
            ("Str", "of_nat"),
            Primitive::Str(StrOp::OfNat(UNSETTLED_SIZE)),
            ([("n", Number(Nat))], MadeStr),
            "Gives the decimal digits.",
        );
    }

    fn bytes(&mut self) {
        self.declare(
            ("Buf", "empty"),
            Primitive::Buf(BufOp::Empty(UNSETTLED_SIZE)),
            ([], MadeBuf),
            "Has no bytes.",
        );
        self.declare(
            ("Buf", "len"),
            Primitive::Buf(BufOp::Len),
            ([BYTES], Number(Nat)),
            "Gives the number of bytes.",
        );
        self.declare(
            ("Buf", "byte"),
            Primitive::Buf(BufOp::Byte),
            ([BYTES, AT], Number(U8)),
            "Gives that byte, or faults with `out of bounds`.",
        );
        self.declare(
            ("Buf", "push"),
            Primitive::Buf(BufOp::Push(None)),
            ([BYTES, BYTE], MadeBuf),
            "Adds one byte at the end.",
        );
        self.declare(
            ("Buf", "append"),
            Primitive::Buf(BufOp::Append(None)),
            ([("a", AnyBuf), BYTES], MadeBuf),
            "Gives both, one after the other.",
        );
        self.declare(
            ("Buf", "sub"),
            Primitive::Buf(BufOp::Sub(None)),
            ([BYTES, AT, COUNT], MadeBuf),
            "Gives as many of those bytes as there are.",
        );
        self.declare(
            ("Buf", "of_str"),
            Primitive::Buf(BufOp::OfStr(UNSETTLED_SIZE)),
            ([TEXT], MadeBuf),
            "Gives the text, without its zero.",
        );
        self.declare(
            ("Buf", "to_str"),
            Primitive::Str(StrOp::OfBuf(UNSETTLED_SIZE)),
            ([BYTES], MadeStr),
            "Gives the bytes before the first zero.",
        );
        self.declare(
            ("Packet", "bytes"),
            Primitive::PacketBytes(UNSETTLED_SIZE),
            ([PACKET, AT, COUNT], MadeBuf),
            "Gives those bytes.",
        );
        self.declare(
            ("Packet", "set_bytes"),
            Primitive::PacketSetBytes,
            ([PACKET, AT, BYTES], Unit),
            "Writes those bytes.",
        );
        self.declare(
            ("Packet", "of_buf"),
            Primitive::Buf(BufOp::AsPacket),
            ([BYTES], Scheme::Packet),
            "Makes a packet of the bytes, which any hook can read and none can write.",
        );
    }

    fn vectors(&mut self) {
        const FILL: Primitive = Primitive::Vec(VecOp::Fill(UNSETTLED_SIZE));
        const FILL_LIKE: Primitive = Primitive::Vec(VecOp::FillLike);
        self.declare(
            ("Vec", "init"),
            Builtin::Library("init_with", &[FILL]),
            ([function(Number(Nat), ITEMS)], MadeVec(ITEMS)),
            "Gives `f 0`, `f 1` and so on, in that order.",
        );
        self.declare(("Vec", "fill"), FILL, ([ITEM], MadeVec(ITEMS)), "Gives copies of `x`.");
        self.declare(
            ("Vec", "fill_like"),
            FILL_LIKE,
            ([("v", Scheme::Vec(OTHERS)), ITEM], Scheme::Vec(ITEMS)),
            "Gives as many copies of `x` as `v` has items.",
        );
        self.declare(
            ("Vec", "of_list"),
            Builtin::Library("of_list_with", &[FILL, Primitive::Buf(BufOp::Byte)]),
            ([("xs", Scheme::Prelude("List", variable(ITEMS).into()))], MadeVec(ITEMS)),
            "Gives the items, or faults with `out of bounds` unless there are N.",
        );
        self.declare(
            ("Vec", "len"),
            Primitive::Vec(VecOp::Len),
            ([VECTOR], Number(Nat)),
            "Gives the number of items.",
        );
        self.declare(
            ("Vec", "get"),
            Primitive::Vec(VecOp::Get),
            ([VECTOR, INDEX], variable(ITEMS)),
            "Gives that item, or faults with `out of bounds`.",
        );
        self.declare(
            ("Vec", "set"),
            Primitive::Vec(VecOp::Set),
            ([VECTOR, INDEX, ITEM], Scheme::Vec(ITEMS)),
            "Gives the vector with that item replaced, or faults with `out of bounds`.",
        );
        self.declare(
            ("Vec", "map"),
            Builtin::Library("map_with", &[FILL_LIKE]),
            ([function(variable(ITEMS), OTHERS), VECTOR], Scheme::Vec(OTHERS)),
            "Gives `f` of each item, from first to last.",
        );
    }
}
