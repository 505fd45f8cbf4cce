//! What each instruction does.

use std::ops::{Index, IndexMut};

use super::helpers;
use super::memory::{Memory, Trap};
use crate::instruction::{
    Address, Alu, Atomic, Condition, FRAME_POINTER, Operand, Operation, Register, Width,
};
use crate::object::MOST_FRAMES;

const R0: Register = Register(0);
/// Fills registers that hold nothing, so that using one spoils the result or traps.
const POISON: u64 = 0xdead_beef_dead_beef;

/// Sixteen, so that a masked index needs no check.
#[derive(Clone, Copy)]
struct Registers([u64; 16]);

impl Index<Register> for Registers {
    type Output = u64;

    #[inline(always)]
    fn index(&self, register: Register) -> &u64 {
        &self.0[usize::from(register.0 & 15)]
    }
}

impl IndexMut<Register> for Registers {
    #[inline(always)]
    fn index_mut(&mut self, register: Register) -> &mut u64 {
        &mut self.0[usize::from(register.0 & 15)]
    }
}

impl Registers {
    #[inline(always)]
    fn value(&self, operand: Operand) -> u64 {
        match operand {
            Operand::Register(register) => self[register],
            Operand::Constant(constant) => constant as u64,
        }
    }

    /// The verifier demands alignment of whatever is addressed from the frame pointer.
    #[inline(always)]
    fn address(&self, Address { base, offset, width }: Address) -> Result<u64, Trap> {
        if base == FRAME_POINTER && offset & (width as i16 - 1) != 0 {
            return Err(Trap::Misaligned);
        }
        Ok(self[base].wrapping_add_signed(offset.into()))
    }

    fn end_call(&mut self, result: u64) {
        self[R0] = result;
        self.0[1..=5].fill(POISON);
    }
}

/// Runs decoded code to its end, which comes because every jump goes forward and calls nest only
/// so deep. An error gives the slot at fault.
pub(super) fn run(
    code: &[Operation],
    memory: &mut Memory,
    context: u64,
    most_steps: u64,
) -> Result<u64, (usize, Trap)> {
    let mut next = 0;
    run_from(code, &mut next, memory, context, most_steps).map_err(|trap| (next - 1, trap))
}

#[inline(always)]
fn run_from(
    code: &[Operation],
    next: &mut usize,
    memory: &mut Memory,
    context: u64,
    most_steps: u64,
) -> Result<u64, Trap> {
    let mut r = Registers([POISON; 16]);
    r[Register(1)] = context;
    r[FRAME_POINTER] = memory.enter_frame(0);
    let mut callers: Vec<(usize, Registers)> = Vec::new();
    let mut steps = 0;
    loop {
        steps += 1;
        let operation = &code[*next];
        *next += 1;
        match *operation {
            // A number plus the frame pointer has a varying offset, and then the verifier no longer
            // knows which bytes have been written.
            Operation::Alu64 { op: Alu::Add, to, from: Operand::Register(FRAME_POINTER) } => {
                r[to] = r[to].wrapping_add(r[FRAME_POINTER]);
                memory.expose_frame(r[to]);
            }
            Operation::Alu64 { op, to, from } => r[to] = alu64(op, r[to], r.value(from)),
            Operation::Alu32 { op, to, from } => {
                r[to] = alu32(op, r[to] as u32, r.value(from) as u32).into();
            }
            Operation::ByteOrder { to, width, big_endian } => {
                let unused = 64 - 8 * width as u32;
                let moved_up = if big_endian { r[to].swap_bytes() } else { r[to] << unused };
                r[to] = moved_up >> unused;
            }
            Operation::LoadWide { to, value } => {
                r[to] = value;
                *next += 1;
            }
            Operation::Load { to, from } => r[to] = memory.load(r.address(from)?, from.width)?,
            Operation::Store { to, from } => {
                memory.store(r.address(to)?, to.width, r.value(from))?
            }
            Operation::Atomic { op, to, from } => atomic(op, to, from, &mut r, memory)?,
            Operation::Jump(skip) => *next += usize::from(skip),
            Operation::Branch { condition, wide, left, right, skip } => {
                // In the high half, 32-bit numbers compare as 64-bit ones do, signed or not.
                let shift = if wide { 0 } else { 32 };
                if holds(condition, r[left] << shift, r.value(right) << shift) {
                    *next += usize::from(skip);
                }
            }
            Operation::Helper(number) => {
                let [_, a, b, c, d, e, ..] = r.0;
                r.end_call(helpers::call(number, [a, b, c, d, e], memory)?);
                memory.check_footprint()?;
            }
            Operation::Call(_) | Operation::Exit if memory.held_lock.is_some() => {
                return Err(Trap::Lock);
            }
            Operation::Exit if memory.holds_event() => return Err(Trap::Reservation),
            // Between calls, a run can only go forward.
            Operation::Call(_) if steps > most_steps => return Err(Trap::TooLong(most_steps)),
            Operation::Call(distance) => {
                callers.push((*next, r));
                if callers.len() == MOST_FRAMES {
                    return Err(Trap::TooDeep);
                }
                r[R0] = POISON;
                r.0[6..=9].fill(POISON);
                r[FRAME_POINTER] = memory.enter_frame(callers.len());
                *next = next.wrapping_add_signed(distance as isize);
            }
            Operation::Exit => {
                let result = r[R0];
                memory.leave_frame(callers.len());
                let Some(caller) = callers.pop() else { return Ok(result) };
                (*next, r) = caller;
                r.end_call(result);
            }
        }
    }
}

macro_rules! alu {
    ($name:ident, $unsigned:ty, $signed:ty) => {
        #[inline(always)]
        fn $name(op: Alu, a: $unsigned, b: $unsigned) -> $unsigned {
            match op {
                Alu::Add => a.wrapping_add(b),
                Alu::Subtract => a.wrapping_sub(b),
                Alu::Multiply => a.wrapping_mul(b),
                Alu::Divide => a.checked_div(b).unwrap_or(0),
                Alu::Remainder => a.checked_rem(b).unwrap_or(a),
                Alu::Or => a | b,
                Alu::And => a & b,
                Alu::Xor => a ^ b,
                Alu::ShiftLeft => a.wrapping_shl(b as u32),
                Alu::ShiftRight => a.wrapping_shr(b as u32),
                Alu::ShiftRightSigned => (a as $signed).wrapping_shr(b as u32) as $unsigned,
                Alu::Negate => a.wrapping_neg(),
                Alu::Move => b,
            }
        }
    };
}
alu!(alu64, u64, i64);
alu!(alu32, u32, i32);

#[inline(always)]
fn holds(condition: Condition, a: u64, b: u64) -> bool {
    match condition {
        Condition::Equal => a == b,
        Condition::NotEqual => a != b,
        Condition::AnyBits => a & b != 0,
        Condition::Above => a > b,
        Condition::AboveOrEqual => a >= b,
        Condition::Below => a < b,
        Condition::BelowOrEqual => a <= b,
        Condition::Greater => a as i64 > b as i64,
        Condition::GreaterOrEqual => a as i64 >= b as i64,
        Condition::Less => (a as i64) < b as i64,
        Condition::LessOrEqual => a as i64 <= b as i64,
    }
}

fn atomic(
    op: Atomic,
    to: Address,
    from: Register,
    r: &mut Registers,
    memory: &mut Memory,
) -> Result<(), Trap> {
    let address = r.address(to)?;
    if !address.is_multiple_of(to.width as u64) {
        return Err(Trap::Misaligned);
    }
    let old = memory.load(address, to.width)?;
    let expected = if to.width == Width::Double { r[R0] } else { (r[R0] as u32).into() };
    let (new, receiver) = match op {
        Atomic::Update(op) => (alu64(op, old, r[from]), None),
        Atomic::FetchAndUpdate(op) => (alu64(op, old, r[from]), Some(from)),
        Atomic::Exchange => (r[from], Some(from)),
        Atomic::CompareExchange => (if old == expected { r[from] } else { old }, Some(R0)),
    };
    if let Some(receiver) = receiver {
        r[receiver] = old;
    }
    memory.store(address, to.width, new)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn calls_that_multiply_are_stopped() {
        // Seven functions each call the next four times, and the eighth returns.
        let calls = (0..4).map(|slot| Operation::Call(4 - slot));
        let caller: Vec<_> = calls.chain([Operation::Exit]).collect();
        let code = [caller.repeat(7), vec![Operation::Exit]].concat();
        assert!(run(&code, &mut Memory::new(), 0, 50_000).is_ok());
        assert!(matches!(run(&code, &mut Memory::new(), 0, 40_000), Err((_, Trap::TooLong(_)))));
    }
}
