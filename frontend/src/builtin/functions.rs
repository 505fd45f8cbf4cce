//! Each built-in function, with its type and its documentation.

use super::Choice::{Fixed, Open};
use super::Scheme::{self, AnyStr, Bool, MadeStr, Number, Unit};
use super::{Builtin, Declaration, UNSETTLED_SIZE, Variable};
use crate::core::Endian::{Big, Little};
use crate::core::NumberType::{Int, Nat, U8, U16, U32, U64};
use crate::core::{
    AddressSpace, COMMAND_SIZE, ChecksumPart, DataId, Endian, MapOp, NumberType, Primitive,
    SystemOp,
};
use sysr_kernel::{Part, Query, QueryFacts};

pub(super) type Parameter = (&'static str, Scheme);

pub(super) const PACKET: Parameter = ("p", Scheme::Packet);
pub(super) const AT: Parameter = ("at", Number(Nat));
pub(super) const COUNT: Parameter = ("count", Number(Nat));
const NOTHING: Parameter = ("()", Unit);
const PROBE: Parameter = ("c", Scheme::Probe);
const ADDRESS: Parameter = ("address", Number(U64));

/// The members of a module stand together, in the order of the reference page.
pub(super) fn all() -> Vec<Declaration> {
    let mut all = Declarations::default();
    all.packet();
    all.text();
    all.bulk();
    all.maps();
    all.probe();
    all.queries();
    all.task();
    all.memory(AddressSpace::Kernel);
    all.structures();
    all.memory(AddressSpace::User);
    all.declare(
        ("Fuel", "error"),
        Builtin::OutOfFuel,
        ([], variable(Variable("a", Open))),
        "Faults with `out of fuel`. The output of `sysr unroll` uses it.",
    );
    let order: Vec<_> = all.0.iter().map(|declared| declared.module).collect();
    all.0.sort_by_key(|declared| order.iter().position(|&module| module == declared.module));
    all.0
}

#[derive(Default)]
pub(super) struct Declarations(Vec<Declaration>);

impl From<Primitive> for Builtin {
    fn from(primitive: Primitive) -> Self {
        Self::Function(primitive)
    }
}

impl From<MapOp> for Builtin {
    fn from(operation: MapOp) -> Self {
        Primitive::Map(operation).into()
    }
}

impl From<SystemOp> for Builtin {
    fn from(operation: SystemOp) -> Self {
        Primitive::System(operation).into()
    }
}

pub(super) fn variable(variable: Variable) -> Scheme {
    Scheme::Variable(variable)
}

fn option(of: Scheme) -> Scheme {
    Scheme::Prelude("Option", of.into())
}

fn pointer(to: &'static str) -> Scheme {
    Scheme::Prelude("Ptr", variable(Variable(to, Fixed)).into())
}

impl Declarations {
    pub(super) fn declare<const N: usize>(
        &mut self,
        (module, name): (&'static str, &'static str),
        meaning: impl Into<Builtin>,
        (parameters, result): ([Parameter; N], Scheme),
        documentation: impl Into<String>,
    ) {
        let (parameters, documentation) = (parameters.into(), documentation.into());
        let meaning = meaning.into();
        self.0.push(Declaration { module, name, parameters, result, documentation, meaning });
    }

    fn packet(&mut self) {
        const WORDS: [(&str, &str, NumberType, Endian); 7] = [
            ("u8", "set_u8", U8, Big),
            ("be16", "set_be16", U16, Big),
            ("be32", "set_be32", U32, Big),
            ("be64", "set_be64", U64, Big),
            ("le16", "set_le16", U16, Little),
            ("le32", "set_le32", U32, Little),
            ("le64", "set_le64", U64, Little),
        ];
        let what = |word, endian| match (word, endian) {
            (U8, _) => "the byte at that offset",
            (_, Big) => "the word at that offset, most significant byte first",
            (_, Little) => "the word at that offset, least significant byte first",
        };
        for (name, _, word, endian) in WORDS {
            self.declare(
                ("Packet", name),
                Primitive::PacketRead(word, endian),
                ([PACKET, AT], Number(word)),
                format!("Reads {}.", what(word, endian)),
            );
        }
        self.declare(
            ("Packet", "len"),
            Primitive::PacketLen,
            ([PACKET], Number(Nat)),
            "Gives the length.",
        );
        self.declare(
            ("Packet", "has"),
            Primitive::PacketHas,
            ([PACKET, AT, COUNT], Bool),
            "Tells whether there are `count` bytes from `at` on.",
        );
        self.declare(
            ("Packet", "matches"),
            Primitive::PacketMatches,
            ([PACKET, AT, ("text", AnyStr)], Bool),
            "Tells whether those bytes are there. A literal that is given straight to it may hold \
             zero bytes.",
        );
        self.declare(
            ("Packet", "str"),
            Primitive::PacketStr(UNSETTLED_SIZE),
            ([PACKET, AT, COUNT], MadeStr),
            "Gives those bytes as a string, up to the first zero.",
        );
        for (_, name, word, endian) in WORDS {
            self.declare(
                ("Packet", name),
                Primitive::PacketWrite(word, endian),
                ([PACKET, AT, ("value", Number(word))], Unit),
                format!("Writes {}.", what(word, endian)),
            );
        }
        let change = || ([PACKET, AT, ("old", Number(U16)), ("new", Number(U16))], Unit);
        self.declare(
            ("Packet", "mend_checksum"),
            Primitive::PacketChecksum(ChecksumPart::Segment),
            change(),
            "Mends the TCP or UDP checksum at an even offset, for a word of the segment that \
             changes.",
        );
        self.declare(
            ("Packet", "mend_pseudo_checksum"),
            Primitive::PacketChecksum(ChecksumPart::PseudoHeader),
            change(),
            "Does the same for a word of the pseudo-header, such as half an address.",
        );
        self.declare(
            ("Packet", "is_offloaded"),
            Primitive::PacketOffloaded,
            ([PACKET], Bool),
            "Tells whether the kernel has left a checksum for a device to finish. Only an attached \
             `@tc` program can find that it has.",
        );
    }

    fn text(&mut self) {
        const TEXT: Parameter = ("s", AnyStr);
        self.declare(
            ("Str", "len"),
            Primitive::StrLen,
            ([TEXT], Number(Nat)),
            "Gives the number of bytes.",
        );
        self.declare(
            ("Str", "byte"),
            Primitive::StrByte,
            ([TEXT, AT], Number(U8)),
            "Gives that byte, or 0 at and past the end.",
        );
        self.declare(
            ("Str", "matches"),
            Primitive::StrMatches,
            ([TEXT, AT, ("part", AnyStr)], Bool),
            "Tells whether `part` is there.",
        );
        self.declare(
            ("Str", "append"),
            Primitive::StrAppend(UNSETTLED_SIZE),
            ([("a", AnyStr), ("b", AnyStr)], MadeStr),
            "Gives both, one after the other.",
        );
    }

    fn maps(&mut self) {
        const KEYS: Variable = Variable("k", Open);
        const VALUES: Variable = Variable("v", Open);
        const COUNTS: Variable = Variable("v", Fixed);
        const MAP: Parameter = ("m", Scheme::Map(KEYS, VALUES));
        const KEY: Parameter = ("key", Scheme::Variable(KEYS));
        self.declare(
            ("Map", "create"),
            Builtin::CreateMap,
            ([("capacity", Number(Nat))], Scheme::Map(KEYS, VALUES)),
            "Makes a map. It may stand only as the first value of a `var`.",
        );
        self.declare(
            ("Map", "get"),
            MapOp::Get,
            ([MAP, KEY], option(variable(VALUES))),
            "Gives the value under the key, if there is one.",
        );
        self.declare(
            ("Map", "set"),
            MapOp::Set,
            ([MAP, KEY, ("value", variable(VALUES))], Unit),
            "Adds an entry, or writes over the value that is there.",
        );
        self.declare(
            ("Map", "insert"),
            MapOp::Insert,
            ([MAP, KEY, ("value", variable(VALUES))], Bool),
            "Adds the entry only if the key is absent, atomically, and gives whether it did.",
        );
        self.declare(
            ("Map", "remove"),
            MapOp::Remove,
            ([MAP, KEY], Unit),
            "Removes the entry, if it is there. An array cannot lose one.",
        );
        self.declare(
            ("Map", "take"),
            MapOp::Take,
            ([MAP, KEY], option(variable(VALUES))),
            "Removes the entry, and gives its value. Of several runs that take it at once, one gets it.",
        );
        self.declare(
            ("Map", "add"),
            MapOp::Add,
            ([("m", Scheme::Map(KEYS, COUNTS)), KEY, ("n", variable(COUNTS))], Unit),
            "Adds atomically to a `u32` or a `u64`, or to each one in a tuple or a record. An absent key starts from 0.",
        );
        let change = Scheme::Function(variable(VALUES).into(), variable(VALUES).into());
        self.declare(
            ("Map", "update"),
            MapOp::Update,
            ([MAP, KEY, ("initial", variable(VALUES)), ("f", change)], variable(VALUES)),
            "Replaces the value, or `initial` if the key is absent, by `f` of it, atomically, and gives the new one.",
        );
        self.declare(
            ("Ring", "send"),
            MapOp::Send,
            ([("events", Scheme::Map(KEYS, VALUES)), ("event", variable(VALUES))], Unit),
            "Sends an event to the loader. It takes only a `Ring`, which no other function takes.",
        );
    }

    fn probe(&mut self) {
        let names = ["arg0", "arg1", "arg2", "arg3", "arg4", "arg5"];
        for (name, position) in names.into_iter().zip(0..) {
            self.declare(
                ("Probe", name),
                SystemOp::Argument(position),
                ([PROBE], Number(U64)),
                format!("Gives argument {position}, as a whole register."),
            );
        }
        self.declare(
            ("Probe", "result"),
            SystemOp::Result,
            ([PROBE], Number(Int)),
            "Gives the returned register. For a C `int`, use `Probe.result32`.",
        );
    }

    fn queries(&mut self) {
        for query in Query::ALL {
            let QueryFacts { function, gives, part, .. } = *query.facts();
            let word = if part == Part::Whole { U64 } else { U32 };
            self.declare(
                function,
                SystemOp::Ask(query),
                ([NOTHING], Number(word)),
                format!("Gives {gives}."),
            );
        }
    }

    fn task(&mut self) {
        self.declare(
            ("Task", "comm"),
            SystemOp::Command,
            ([NOTHING], Scheme::Str(COMMAND_SIZE)),
            "Gives the name of the current command.",
        );
        self.declare(
            ("Task", "current"),
            SystemOp::CurrentTask,
            ([NOTHING], pointer("task")),
            "Gives a pointer to the current `task_struct`.",
        );
    }

    fn memory(&mut self, space: AddressSpace) {
        let (module, memory) = match space {
            AddressSpace::Kernel => ("Kernel", "the kernel's memory"),
            AddressSpace::User => ("User", "the current process's memory"),
        };
        for word in [U8, U16, U32, U64] {
            self.declare(
                (module, word.name()),
                SystemOp::Read(space, word),
                ([ADDRESS], option(Number(word))),
                format!("Reads a word of {memory}, or gives `None` if it cannot."),
            );
        }
        self.declare(
            (module, "str"),
            SystemOp::ReadStr(space, UNSETTLED_SIZE),
            ([ADDRESS], option(MadeStr)),
            "Reads the C string there, or gives `None` if it cannot.",
        );
        self.declare(
            (module, "bytes"),
            SystemOp::ReadBytes(space, UNSETTLED_SIZE),
            ([ADDRESS, COUNT], option(Scheme::MadeBuf)),
            "Reads as many of those bytes as fit, or gives `None` if it cannot.",
        );
    }

    fn structures(&mut self) {
        self.declare(
            ("Kernel", "read"),
            SystemOp::ReadRecord(DataId::UNSETTLED),
            ([("p", pointer("record"))], option(variable(Variable("record", Fixed)))),
            "Reads a `@kernel` record, or gives `None` if any of its fields cannot be read.",
        );
        self.declare(
            ("Kernel", "member"),
            SystemOp::Member(DataId::UNSETTLED, 0),
            ([("p", pointer("outer"))], pointer("inner")),
            "Points to the structure that is embedded in this one.",
        );
        self.declare(
            ("Kernel", "container"),
            SystemOp::Container(DataId::UNSETTLED, 0),
            ([("p", pointer("inner"))], pointer("outer")),
            "Points to the structure that embeds this one.",
        );
    }
}
