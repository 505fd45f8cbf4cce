//! The types of the built-in functions.

use super::body::Body;
use super::map;
use super::solver::{Class, Head, Node, Ty};
use crate::core::NumberType::{self, Int, Nat, U8, U16, U32, U64};
use crate::core::{MapOp, Primitive, SystemOp};
use crate::{Result, Span};

/// `TASK_COMM_LEN`
const COMMAND_SIZE: u32 = 16;

/// The parameters and the result.
type Signature = (Vec<Ty>, Ty);

impl Body<'_, '_> {
    pub(super) fn signature(&mut self, primitive: Primitive, span: Span) -> Signature {
        let [packet, boolean, unit, nat, half] =
            [Head::Packet, Head::Bool, Head::Tuple, Head::Number(Nat), Head::Number(U16)]
                .map(|head| self.solver.simple(head));
        match primitive {
            Primitive::PacketRead(word, _) => (vec![packet, nat], self.number(word)),
            Primitive::PacketWrite(word, _) => (vec![packet, nat, self.number(word)], unit),
            Primitive::PacketLen => (vec![packet], nat),
            Primitive::PacketHas => (vec![packet, nat, nat], boolean),
            Primitive::PacketMatches => (vec![packet, nat, self.any_string()], boolean),
            Primitive::PacketChecksum(_) => (vec![packet, nat, half, half], unit),
            Primitive::PacketStr(_) => (vec![packet, nat, nat], self.made_string(span)),
            Primitive::StrLen => (vec![self.any_string()], nat),
            Primitive::StrByte => (vec![self.any_string(), nat], self.number(U8)),
            Primitive::StrMatches => (vec![self.any_string(), nat, self.any_string()], boolean),
            Primitive::StrAppend(_) => {
                (vec![self.any_string(), self.any_string()], self.made_string(span))
            }
            Primitive::Map(operation) => self.map_signature(operation),
            Primitive::System(operation) => {
                let (parameter, result) = self.system_signature(operation, span);
                (vec![parameter], result)
            }
            _ => unreachable!("an operator has no name"),
        }
    }

    fn map_signature(&mut self, operation: MapOp) -> Signature {
        let (kind, key, unit) =
            (self.solver.fixed_unknown(), self.unknown(), self.solver.simple(Head::Tuple));
        let value = match operation {
            MapOp::Add(_) => self.solver.fixed_unknown(),
            _ => self.unknown(),
        };
        let map = self.solver.known(Head::Map, vec![kind, key, value]);
        match operation {
            MapOp::Get => (vec![map, key], self.prelude_of("Option", value)),
            MapOp::Set | MapOp::Add(_) => (vec![map, key, value], unit),
            MapOp::Remove => (vec![map, key], unit),
            MapOp::Send => (vec![map, value], unit),
        }
    }

    /// Refuses the wrong map as soon as it is known, before its keys and values would mismatch.
    pub(super) fn check_map_operand(
        &mut self,
        operation: MapOp,
        map: Ty,
        span: Span,
    ) -> Result<()> {
        let Node::Known(Head::Map, parts) = self.solver.node(map) else { return Ok(()) };
        let (kind, value) = (parts[0], parts[2]);
        if let Node::Known(Head::MapKind(kind), _) = *self.solver.node(kind) {
            map::check_kind(operation, kind, span)?;
        }
        match (operation, self.solver.node(value)) {
            (_, Node::Known(Head::Number(U32 | U64), _)) => Ok(()),
            (MapOp::Add(_), Node::Unknown(_)) => {
                let word = self.solver.unknown(Class::Word);
                self.expect(word, value, span)
            }
            (MapOp::Add(_), _) => Err(map::not_a_counter(&self.describe(value), span)),
            _ => Ok(()),
        }
    }

    fn system_signature(&mut self, operation: SystemOp, span: Span) -> (Ty, Ty) {
        use SystemOp::*;
        let [unit, probe, long] =
            [Head::Tuple, Head::Probe, Head::Number(U64)].map(|head| self.solver.simple(head));
        let (parameter, found) = match operation {
            Time => return (unit, long),
            Cpu | Pid | Tid | Uid | Gid => return (unit, self.number(U32)),
            Command => {
                let size = self.solver.simple(Head::Size(COMMAND_SIZE));
                return (unit, self.solver.known(Head::Str, vec![size]));
            }
            CurrentTask => return (unit, self.pointer().0),
            Argument(_) => return (probe, long),
            Result => return (probe, self.number(Int)),
            Member(..) | Container(..) => return (self.pointer().0, self.pointer().0),
            Read(_, word) => (long, self.number(word)),
            ReadStr(..) => (long, self.made_string(span)),
            ReadRecord(_) => self.pointer(),
        };
        (parameter, self.prelude_of("Option", found))
    }

    /// A pointer and its target. The target is one type, since the code for reading depends on it.
    fn pointer(&mut self) -> (Ty, Ty) {
        let target = self.solver.fixed_unknown();
        (self.prelude_of("Ptr", target), target)
    }

    fn number(&mut self, number: NumberType) -> Ty {
        self.solver.simple(Head::Number(number))
    }

    fn prelude_of(&mut self, name: &str, argument: Ty) -> Ty {
        self.solver.known(Head::Data(self.checker.prelude_type(name)), vec![argument])
    }
}
