//! Instructions as text, for `--emit`.

use crate::isa::{Address, Callee, Code, Insn, Reg, Source};
use std::fmt::{Display, Formatter, Result};
use sysr_lower::graph::Width;

impl Display for Reg {
    fn fmt(&self, f: &mut Formatter) -> Result {
        write!(f, "r{}", self.0)
    }
}

impl<R: Display> Display for Source<R> {
    fn fmt(&self, f: &mut Formatter) -> Result {
        match self {
            Self::Reg(reg) => reg.fmt(f),
            Self::Imm(value) => value.fmt(f),
        }
    }
}

impl<R: Display> Display for Address<R> {
    fn fmt(&self, f: &mut Formatter) -> Result {
        write!(f, "[{}{:+}]", self.base, self.offset)
    }
}

fn suffix(width: Width) -> &'static str {
    if width == Width::Narrow { "32" } else { "" }
}

impl<R: Display> Display for Insn<R> {
    fn fmt(&self, f: &mut Formatter) -> Result {
        let indent = if let Self::Label(_) = self { "  " } else { "    " };
        f.write_str(indent)?;
        match self {
            Self::Label(label) => write!(f, "{label}:"),
            Self::Move(width, to, from) => write!(f, "move{} {to}, {from}", suffix(*width)),
            Self::Alu(op, width, to, from) => {
                write!(f, "{}{} {to}, {from}", format!("{op:?}").to_lowercase(), suffix(*width))
            }
            Self::SwapBytes(size, reg) => write!(f, "swap{} {reg}", 8 * size.bytes()),
            Self::Constant(to, value) => write!(f, "move {to}, {value:#x}"),
            Self::AddressOf(to, target) => write!(f, "move {to}, &{target:?}"),
            Self::Relocated(to, target) => write!(f, "move {to}, {target:?}"),
            Self::AddPointer(to, from) => write!(f, "add {to}, pointer {from}"),
            Self::SubtractPointer(to, from) => write!(f, "subtract {to}, pointer {from}"),
            Self::Load(size, to, from)
            | Self::LoadPointer(size, to, from)
            | Self::LoadFrozen(size, to, from) => {
                write!(f, "load{} {to}, {from}", 8 * size.bytes())
            }
            Self::Store(size, to, from) => write!(f, "store{} {to}, {from}", 8 * size.bytes()),
            Self::Spill(slot, from) => write!(f, "spill [r10{}], {from}", slot.offset()),
            Self::Fill(to, slot) => write!(f, "fill {to}, [r10{}]", slot.offset()),
            Self::AtomicAdd(size, to, from) => {
                write!(f, "atomic add{} {to}, {from}", 8 * size.bytes())
            }
            Self::AtomicExchange(at, with) => write!(f, "atomic exchange {at}, {with}"),
            Self::Jump(label) => write!(f, "jump {label}"),
            Self::JumpIf(test, label) => {
                write!(
                    f,
                    "if{} {} {} {} jump {label}",
                    suffix(test.width),
                    test.left,
                    test.relation,
                    test.right
                )
            }
            Self::Call(Callee::Function(index), _) => write!(f, "call function {index}"),
            Self::Call(Callee::Helper(helper), _) => write!(f, "call helper {helper:?}"),
            Self::Exit => write!(f, "exit"),
        }
    }
}

impl Display for Code {
    fn fmt(&self, f: &mut Formatter) -> Result {
        self.insns.iter().try_for_each(|(insn, _)| writeln!(f, "{insn}"))
    }
}
