//! Runs of tracing hooks, with the kernel's answers given beforehand.

use crate::{Fields, Interpreter, Stop, Value};
use std::collections::VecDeque;
use sysr_frontend::core::{
    COMMAND_SIZE, DataId, DefId, FaultKind, NumberType, Program, SystemOp, Type, TypeId,
};

/// What the kernel says in one run of a tracing hook, beside its [`Answers`](crate::Answers).
#[derive(Clone, Debug, Default)]
pub struct Firing {
    pub command: Vec<u8>,
    pub task: u64,
    pub arguments: [u64; 6],
    pub result: u64,
    /// The bytes that each read of memory gets in turn, or `None` where it fails. Each field of a
    /// record is one read. An embedded structure has the address of the one around it.
    pub readings: VecDeque<Option<Vec<u8>>>,
}

impl Interpreter<'_> {
    /// Runs a tracing hook's definition. A tracepoint's fields are the first readings.
    pub fn call_on_firing(&mut self, def: DefId, mut firing: Firing) -> Result<Value, Stop> {
        let (parameters, _) = self.program.signature(self.program.defs[def].ty);
        let argument = match self.program.types[parameters[0]] {
            Type::Data(record, _) => firing.record(self.program, record),
            _ => Some(Value::unit()),
        };
        self.firing = Some(firing);
        let fault = Stop::Fault(FaultKind::Error, self.program.defs[def].span);
        let outcome = argument.ok_or(fault).and_then(|argument| self.call(def, &[argument]));
        self.firing = None;
        outcome
    }
}

fn pointer(program: &Program, address: u64) -> Value {
    let prelude = program.prelude.expect("a program with hooks has the prelude");
    let address = Value::Number(NumberType::U64, address);
    Value::Construct(program.data[prelude.pointer].constructors[0], Fields::new([address]))
}

impl Firing {
    pub(crate) fn answer(
        &mut self,
        program: &Program,
        fact: SystemOp,
        operands: &[Value],
    ) -> Value {
        let read = match fact {
            SystemOp::Ask(_) => unreachable!("the interpreter has its own answers to these"),
            SystemOp::Command => return Value::text(COMMAND_SIZE, &self.command),
            SystemOp::CurrentTask => return pointer(program, self.task),
            SystemOp::Argument(at) => {
                return Value::Number(NumberType::U64, self.arguments[usize::from(at)]);
            }
            SystemOp::Result => return Value::Number(NumberType::Int, self.result),
            SystemOp::Member(..) | SystemOp::Container(..) => return operands[0].clone(),
            SystemOp::Read(_, ty) => self.word(ty.bits()).map(|word| Value::Number(ty, word)),
            SystemOp::ReadStr(_, size) => self.text(size),
            SystemOp::ReadRecord(record) => self.record(program, record),
        };
        let prelude = program.prelude.expect("a program with hooks has the prelude");
        let constructor = if read.is_some() { prelude.some } else { prelude.none };
        Value::Construct(constructor, Fields::new(read))
    }

    fn word(&mut self, bits: u32) -> Option<u64> {
        let bytes = self.readings.pop_front()??;
        let low = bytes.iter().take(bits as usize / 8);
        Some(low.rev().fold(0, |high, &byte| high << 8 | u64::from(byte)))
    }

    fn text(&mut self, size: u32) -> Option<Value> {
        Some(Value::text(size, &self.readings.pop_front()??))
    }

    fn record(&mut self, program: &Program, record: DataId) -> Option<Value> {
        let constructor = program.data[record].constructors[0];
        let fields = program.constructors[constructor].fields.iter();
        let fields: Option<Vec<_>> = fields.map(|&ty| self.field(program, ty)).collect();
        Some(Value::Construct(constructor, Fields::new(fields?)))
    }

    fn field(&mut self, program: &Program, ty: TypeId) -> Option<Value> {
        match program.types[ty] {
            Type::Number(ty) => Some(Value::Number(ty, self.word(ty.bits())?)),
            Type::Bool => Some(Value::Bool(self.word(64)? != 0)),
            Type::Str(size) => self.field(program, size),
            Type::Size(size) => self.text(size),
            Type::Data(inner, _) if program.data[inner].kernel_name.is_some() => {
                self.record(program, inner)
            }
            _ => Some(pointer(program, self.word(64)?)),
        }
    }
}
