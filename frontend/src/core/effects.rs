//! What each primitive may do beside giving its result, and which hooks allow that.
//!
//! Every pass and analysis asks here, and no match has a wildcard, so a new primitive does not
//! compile until its effects are stated.

use super::{Arithmetic, BufOp, HookKind, MapOp, Primitive, SystemOp, VecOp};
use crate::{Diagnostic, Span};
use sysr_kernel::{Callers, Context, Variation};

/// What a primitive does to one part of the world.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Access {
    #[default]
    None,
    Reads,
    /// It may read that part too.
    Changes,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Effects {
    pub may_fault: bool,
    pub packet_length: Access,
    pub packet_bytes: Access,
    pub maps: Access,
    /// The task, the clock, the probe and the memory that it can read.
    pub system: Access,
}

impl Effects {
    /// Whether its operands alone decide its result, or its fault.
    pub fn is_pure(self) -> bool {
        self.strongest() == Access::None
    }

    /// Whether anything that comes later could tell that it ran.
    pub fn changes_state(self) -> bool {
        self.strongest() == Access::Changes
    }

    pub fn uses_packet(self) -> bool {
        self.packet_length.max(self.packet_bytes) != Access::None
    }

    pub fn changes_packet(self) -> bool {
        self.packet_length.max(self.packet_bytes) == Access::Changes
    }

    fn strongest(self) -> Access {
        let Self { may_fault: _, packet_length, packet_bytes, maps, system } = self;
        packet_length.max(packet_bytes).max(maps).max(system)
    }
}

/// Why a hook cannot use a primitive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Misuse {
    title: &'static str,
    hint: &'static str,
}

impl Misuse {
    pub const WRITES_BUF_PACKET: Self = Self {
        title: "a packet that is made of a `Buf` cannot be written",
        hint: "make the bytes that you want with `Buf.push`, `Buf.append` and `Buf.sub`",
    };

    pub fn at(self, used: Span) -> Diagnostic {
        Diagnostic::new(self.title).label(used, "used here").hint(self.hint)
    }

    pub fn diagnostic(self, used: Span, entry: Span) -> Diagnostic {
        self.at(used).label(entry, "reached from here")
    }
}

impl Primitive {
    pub fn effects(self) -> Effects {
        use Access::{Changes, Reads};
        let pure = Effects::default();
        let faults_if = |may_fault| Effects { may_fault, ..pure };
        let on_packet = |packet_bytes, may_fault| Effects {
            may_fault,
            packet_length: Reads,
            packet_bytes,
            ..pure
        };
        match self {
            Self::Arithmetic(Arithmetic::Divide | Arithmetic::Remainder, _) | Self::Assert => {
                faults_if(true)
            }
            Self::Arithmetic(_, ty) | Self::Negate(ty) => faults_if(!ty.is_word()),
            Self::Convert { to, .. } => faults_if(!to.is_word()),
            Self::Order(..)
            | Self::Equal
            | Self::Not
            | Self::Complement(_)
            | Self::StrLen
            | Self::StrByte
            | Self::StrMatches
            | Self::StrAppend(_)
            | Self::Str(_)
            | Self::RegexStep(_)
            | Self::Buf(
                BufOp::Empty(_)
                | BufOp::Len
                | BufOp::Push(_)
                | BufOp::Append(_)
                | BufOp::Sub(_)
                | BufOp::OfStr(_)
                | BufOp::AsPacket,
            )
            | Self::Vec(VecOp::Fill(_) | VecOp::FillLike | VecOp::Len) => pure,
            Self::Buf(BufOp::Byte) | Self::Vec(VecOp::Get | VecOp::Set) => faults_if(true),
            Self::PacketLen | Self::PacketHas => on_packet(Access::None, false),
            Self::PacketMatches => on_packet(Reads, false),
            Self::PacketRead(..) | Self::PacketStr(_) | Self::PacketBytes(_) => {
                on_packet(Reads, true)
            }
            Self::PacketWrite(..) | Self::PacketSetBytes | Self::PacketChecksum(_) => {
                on_packet(Changes, true)
            }
            // It finds out by a write, which it then undoes.
            Self::PacketOffloaded => on_packet(Changes, false),
            Self::Map(MapOp::Get) => Effects { maps: Reads, ..pure },
            Self::Map(
                MapOp::Set | MapOp::Remove | MapOp::Insert | MapOp::Take | MapOp::Add | MapOp::Send,
            ) => Effects { maps: Changes, ..pure },
            Self::Map(MapOp::Update) => Effects { maps: Changes, ..faults_if(true) },
            Self::System(operation) => Effects {
                may_fault: matches!(operation, SystemOp::ReadRecord(_)),
                system: operation.access(),
                ..pure
            },
        }
    }

    /// Why this hook, or `main` if there is none, cannot use the primitive.
    pub fn misuse_in(self, hook: Option<HookKind>) -> Option<Misuse> {
        if let Self::System(operation) = self {
            return operation.misuse_in(hook);
        }
        if self == Self::Map(MapOp::Update) && !Callers::Locking.include(hook) {
            return Some(Misuse {
                title: "`Map.update` cannot be atomic in this hook",
                hint: "the kernel gives no spin lock to a tracing hook or a socket filter, and another \
                       program can interrupt one even on its own CPU; `Map.add`, `Map.insert` and \
                       `Map.take` need no lock",
            });
        }
        let is_read_only = hook.is_some_and(|hook| hook.context() == Context::Socket);
        (is_read_only && self.effects().changes_packet()).then_some(Misuse {
            title: "a socket filter cannot write its packet",
            hint: "use `@tc` or `@xdp`",
        })
    }
}

impl SystemOp {
    fn access(self) -> Access {
        match self {
            // Outside the kernel, each call moves on in a fixed sequence.
            Self::Ask(query) if query.facts().variation == Variation::Random => Access::Changes,
            Self::Ask(_)
            | Self::Command
            | Self::CurrentTask
            | Self::Argument(_)
            | Self::Result
            | Self::Read(..)
            | Self::ReadStr(..)
            | Self::ReadBytes(..)
            | Self::ReadRecord(_)
            | Self::Member(..)
            | Self::Container(..) => Access::Reads,
        }
    }

    pub fn callers(self) -> Callers {
        match self {
            Self::Ask(query) => query.facts().helper.facts().callers,
            Self::Command
            | Self::CurrentTask
            | Self::Argument(_)
            | Self::Result
            | Self::Read(..)
            | Self::ReadStr(..)
            | Self::ReadBytes(..)
            | Self::ReadRecord(_)
            | Self::Member(..)
            | Self::Container(..) => Callers::Tracing,
        }
    }

    fn misuse_in(self, hook: Option<HookKind>) -> Option<Misuse> {
        let sees = hook.map(|hook| hook.facts().sees);
        let (title, hint) = if !self.callers().include(hook) {
            (
                "only a tracing hook can ask about tasks and memory",
                "a packet is handled in whatever task was interrupted, and `main` has no probe",
            )
        } else if matches!(self, Self::Argument(_)) && !sees?.arguments {
            (
                "a return probe cannot read arguments",
                "keep them in a map from an entry probe, with `Task.tid ()` as the key",
            )
        } else if self == Self::Result && !sees?.result {
            (
                "this hook runs before there is a result",
                "use `@kretprobe`, `@uretprobe` or `@fexit`",
            )
        } else {
            return None;
        };
        Some(Misuse { title, hint })
    }
}
