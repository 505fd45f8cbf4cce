//! The graph as text, for `--emit`.

use super::{
    Address, Area, Comparison, Condition, End, Extent, HelperArgument, Module, Op, Place, Relation,
    Term, Width,
};
use super::{BufferOp, Region};
use std::fmt::{Display, Formatter, Result};

struct List<'a, T>(&'a [T]);

impl<T: Display> Display for List<'_, T> {
    fn fmt(&self, f: &mut Formatter) -> Result {
        let items: Vec<_> = self.0.iter().map(T::to_string).collect();
        write!(f, "({})", items.join(", "))
    }
}

impl Display for Term {
    fn fmt(&self, f: &mut Formatter) -> Result {
        match (self.base, self.offset as i64) {
            (None, offset) => write!(f, "{offset}"),
            (Some(base), 0) => write!(f, "{base}"),
            (Some(base), offset) => write!(f, "{base}{offset:+}"),
        }
    }
}

impl Display for Relation {
    fn fmt(&self, f: &mut Formatter) -> Result {
        let symbol = match (self.less, self.equal, self.greater) {
            (true, false, false) => "<",
            (true, true, false) => "<=",
            (false, false, true) => ">",
            (false, true, true) => ">=",
            (_, true, _) => "==",
            (_, false, _) => "!=",
        };
        write!(f, "{}{symbol}", if self.signed { "s" } else { "" })
    }
}

impl Display for Comparison {
    fn fmt(&self, f: &mut Formatter) -> Result {
        write!(f, "{} {} {}", self.left, self.relation, self.right)
    }
}

impl Display for Extent {
    fn fmt(&self, f: &mut Formatter) -> Result {
        Term { base: self.base, offset: self.end.into() }.fmt(f)
    }
}

impl Display for Address {
    fn fmt(&self, f: &mut Formatter) -> Result {
        match self.area {
            Area::Global(global) => write!(f, "{global}")?,
            Area::Buffers(position) => write!(f, "buffers+{position}")?,
            Area::Buffer(buffer, index) => write!(f, "buffer {buffer}+{index}")?,
            Area::Within(Region::Table(table, _), position) => write!(f, "{table}+{position}")?,
            Area::Cell(table, [row, column]) => {
                write!(f, "{table}+{}+{}", row.value, column.value)?
            }
            Area::Within(Region::Global(global, _), position) => write!(f, "{global}+{position}")?,
            area => write!(f, "{}", format!("{area:?}").to_lowercase())?,
        }
        write!(f, "+{}", self.offset)
    }
}

impl Display for Place {
    fn fmt(&self, f: &mut Formatter) -> Result {
        write!(f, "[{}; {}]", self.address, self.size.bytes())
    }
}

impl Display for HelperArgument {
    fn fmt(&self, f: &mut Formatter) -> Result {
        match self {
            Self::Number(term) | Self::Bounded(term, _) | Self::Positive(term, _) => term.fmt(f),
            Self::Memory(address, _) => write!(f, "&{address}"),
            Self::Map(map) => map.fmt(f),
            Self::Claims(map) => write!(f, "claims on {map}"),
            Self::Context => write!(f, "context"),
        }
    }
}

impl Display for Op {
    fn fmt(&self, f: &mut Formatter) -> Result {
        match self {
            Self::Argument(index) => write!(f, "argument {index}"),
            Self::Binary(op, width, left, right) => {
                let width = if *width == Width::Narrow { "32" } else { "" };
                write!(f, "{}{width} {left}, {right}", format!("{op:?}").to_lowercase())
            }
            Self::SwapBytes(size, term) => write!(f, "swap {} bytes of {term}", size.bytes()),
            Self::AtMost(term, limit) => write!(f, "{term}, or at most {limit}"),
            Self::Test(comparison) => comparison.fmt(f),
            Self::PacketLength => write!(f, "packet length"),
            Self::PacketLoad(extent, size) => write!(f, "packet[..{extent}; {}]", size.bytes()),
            Self::Load(place) => place.fmt(f),
            Self::Store(place, term) => write!(f, "{place} := {term}"),
            Self::AtomicAdd(place, term) => write!(f, "{place} += {term}"),
            Self::PacketStore(extent, size, term) => {
                write!(f, "packet[..{extent}; {}] := {term}", size.bytes())
            }
            Self::Helper(helper, arguments) => write!(f, "helper {helper:?}{}", List(arguments)),
            Self::Buffer(BufferOp::New(bytes)) => write!(f, "new buffer of {bytes} bytes"),
            Self::Buffer(BufferOp::Change(old, bytes)) => {
                write!(f, "change {old}, in {bytes} bytes")
            }
            Self::Buffer(BufferOp::Parameter(slot, bytes)) => {
                write!(f, "buffer argument {slot}, of {bytes} bytes")
            }
            Self::Buffer(BufferOp::Pass(slot, buffer)) => {
                write!(f, "pass {buffer} as buffer {slot}")
            }
            Self::Buffer(BufferOp::Result(slot)) => write!(f, "buffer result {slot}"),
            Self::Copy(copy) => {
                write!(f, "copy {} bytes from {} to {}", copy.count, copy.from, copy.to)
            }
            Self::Probe(value) => write!(f, "probe {value:?}"),
            Self::KernelField(field, fact) => write!(f, "{fact:?} of field {field}"),
            Self::Lock(map) => write!(f, "lock the entry of {map}"),
            Self::Unlock => write!(f, "unlock"),
            Self::Submit => write!(f, "submit the event"),
            Self::CountLoss(map) => write!(f, "count a loss in {map}"),
            Self::Call(function, arguments) => write!(f, "call {function}{}", List(arguments)),
        }
    }
}

impl Display for End {
    fn fmt(&self, f: &mut Formatter) -> Result {
        match self {
            Self::Jump(target, arguments) => write!(f, "jump {target}{}", List(arguments)),
            Self::Branch { condition, then, otherwise } => {
                match condition {
                    Condition::Compare(comparison) => write!(f, "if {comparison}")?,
                    Condition::MapHas(map) => write!(f, "if {map} has the key")?,
                    Condition::RingHasRoom(ring, bytes) => {
                        write!(f, "if {ring} has room for {bytes} bytes")?
                    }
                    Condition::PacketHas(extent) => write!(f, "if packet has {extent}")?,
                }
                write!(f, " then {then} else {otherwise}")
            }
            Self::Return(results) => write!(f, "return {}", List(results.as_slice())),
            Self::Fault(kind) => write!(f, "fault {}", kind.name()),
        }
    }
}

impl Display for Module {
    fn fmt(&self, f: &mut Formatter) -> Result {
        for (id, function) in &self.functions {
            writeln!(f, "function {id} {}", function.name)?;
            for (id, block) in &function.blocks {
                writeln!(f, "  {id}{}:", List(&block.parameters))?;
                for instruction in &block.instructions {
                    match instruction.op.has_effect() && !matches!(instruction.op, Op::Helper(..)) {
                        true => writeln!(f, "    {}", instruction.op)?,
                        false => writeln!(f, "    {} = {}", instruction.result, instruction.op)?,
                    }
                }
                writeln!(f, "    {}", block.end)?;
            }
        }
        Ok(())
    }
}
