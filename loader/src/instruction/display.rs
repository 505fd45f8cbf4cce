//! Instructions as text.

use std::fmt;

use super::{
    Address, Alu, Atomic, Condition, Helper, Instruction, Operand, Operation, Register, Width,
};

impl fmt::Display for Instruction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&match self.0 {
            Operation::Alu64 { op, to, from } => arithmetic(op, to, from, true),
            Operation::Alu32 { op, to, from } => arithmetic(op, to, from, false),
            Operation::ByteOrder { to: Register(to), width, big_endian } => {
                let order = if big_endian { "be" } else { "le" };
                format!("r{to} = {order}{} r{to}", width as u8 * 8)
            }
            Operation::LoadWide { to, value } => format!("r{} = {value:#x} ll", to.0),
            Operation::Load { to, from } => format!("r{} = *{from}", to.0),
            Operation::Store { to, from } => format!("*{to} = {}", operand(from, true)),
            Operation::Atomic { op, to, from } => atomic(op, to, from),
            Operation::Jump(skip) => format!("goto +{skip}"),
            Operation::Branch { condition, wide, left, right, skip } => {
                let (left, right) = (register(left, wide), operand(right, wide));
                format!("if {left} {} {right} goto +{skip}", comparison(condition))
            }
            Operation::Helper(number) => match Helper::numbered(number) {
                Some(helper) => format!("call {}", helper.facts().name),
                None => format!("call helper {number}"),
            },
            Operation::Call(distance) => format!("call {distance:+}"),
            Operation::Exit => "exit".into(),
        })
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sign = if self.offset < 0 { '-' } else { '+' };
        let (bits, distance) = (self.width as u8 * 8, self.offset.unsigned_abs());
        write!(f, "(u{bits} *)(r{} {sign} {distance})", self.base.0)
    }
}

fn register(Register(number): Register, wide: bool) -> String {
    format!("{}{number}", if wide { 'r' } else { 'w' })
}

fn operand(operand: Operand, wide: bool) -> String {
    match operand {
        Operand::Register(from) => register(from, wide),
        Operand::Constant(constant) => constant.to_string(),
    }
}

fn arithmetic(op: Alu, to: Register, from: Operand, wide: bool) -> String {
    let to = register(to, wide);
    match op {
        Alu::Negate => format!("{to} = -{to}"),
        _ => format!("{to} {}= {}", operator(op), operand(from, wide)),
    }
}

fn atomic(op: Atomic, to: Address, from: Register) -> String {
    let wide = to.width == Width::Double;
    let (from, r0) = (register(from, wide), register(Register(0), wide));
    match op {
        Atomic::Update(op) => format!("lock *{to} {}= {from}", operator(op)),
        Atomic::FetchAndUpdate(op) => {
            format!("{from} = atomic_fetch_{}({to}, {from})", format!("{op:?}").to_lowercase())
        }
        Atomic::Exchange => format!("{from} = atomic_xchg({to}, {from})"),
        Atomic::CompareExchange => format!("{r0} = atomic_cmpxchg({to}, {r0}, {from})"),
    }
}

fn operator(op: Alu) -> &'static str {
    match op {
        Alu::Add => "+",
        Alu::Subtract | Alu::Negate => "-",
        Alu::Multiply => "*",
        Alu::Divide => "/",
        Alu::Or => "|",
        Alu::And => "&",
        Alu::ShiftLeft => "<<",
        Alu::ShiftRight => ">>",
        Alu::Remainder => "%",
        Alu::Xor => "^",
        Alu::Move => "",
        Alu::ShiftRightSigned => "s>>",
    }
}

fn comparison(condition: Condition) -> &'static str {
    match condition {
        Condition::Equal => "==",
        Condition::NotEqual => "!=",
        Condition::AnyBits => "&",
        Condition::Above => ">",
        Condition::AboveOrEqual => ">=",
        Condition::Below => "<",
        Condition::BelowOrEqual => "<=",
        Condition::Greater => "s>",
        Condition::GreaterOrEqual => "s>=",
        Condition::Less => "s<",
        Condition::LessOrEqual => "s<=",
    }
}
