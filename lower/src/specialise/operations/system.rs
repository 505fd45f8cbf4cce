//! What a program asks of the running system: the task, the clock, and memory.

use super::Operations;
use super::arithmetic::mask;
use crate::graph::{
    Area, Binary, BlockId, Comparison, Helper, HelperArgument, Relation, Size, Term,
};
use crate::layout::FieldFact;
use crate::specialise::residual::Arrival;
use crate::specialise::value::{Key, Partial};
use sysr_frontend::core::{AddressSpace, COMMAND_SIZE, FaultKind, SystemOp, Type, TypeId};
use sysr_kernel::QueryFacts;

/// How many arguments a probe can read. Its value is a tuple of them, and then the result.
pub(super) const PROBE_ARGUMENTS: u8 = 6;

impl Operations<'_, '_> {
    pub(super) fn system(&mut self, op: SystemOp, operands: &[Partial]) -> Vec<Arrival> {
        let mut failures = Vec::new();
        let value = self.system_value(op, operands, &mut failures);
        let can_fail = matches!(
            op,
            SystemOp::Read(..)
                | SystemOp::ReadStr(..)
                | SystemOp::ReadBytes(..)
                | SystemOp::ReadRecord(_)
        );
        let value = value.map(|value| {
            (self.builder.current, if can_fail { self.option(Some(value)) } else { value })
        });
        value
            .into_iter()
            .chain(failures.into_iter().map(|block| (block, self.option(None))))
            .collect()
    }

    fn system_value(
        &mut self,
        op: SystemOp,
        operands: &[Partial],
        failures: &mut Vec<BlockId>,
    ) -> Option<Partial> {
        let operand = operands[0];
        let probe = self.values.as_tuple(operand, usize::from(PROBE_ARGUMENTS) + 1);
        Some(match op {
            SystemOp::Ask(query) => {
                let QueryFacts { helper, part, .. } = *query.facts();
                let result = match helper {
                    Helper::PidAndTid => self.task_ids()?,
                    _ => self.builder.helper(helper, Vec::new()),
                };
                let shifted = self.builder.wide_by(Binary::ShiftRight, result, part.shift().into());
                Partial::Number(self.builder.wide_by(Binary::And, shifted, part.mask()))
            }
            SystemOp::Command => {
                let buffer = self.padded_buffer(COMMAND_SIZE, 0);
                let to = HelperArgument::Memory(buffer.start(), COMMAND_SIZE);
                self.builder
                    .helper(Helper::Command, vec![to, HelperArgument::constant(COMMAND_SIZE)]);
                self.measured(buffer)
            }
            SystemOp::CurrentTask => {
                let task = self.builder.helper(Helper::CurrentTask, Vec::new());
                self.pointer(task)?
            }
            SystemOp::Argument(position) => probe?[usize::from(position)],
            SystemOp::Result => probe?[usize::from(PROBE_ARGUMENTS)],
            SystemOp::Read(space, ty) => {
                let (size, from) = (Size::of_bits(ty.bits()), self.values.as_number(operand)?);
                Partial::Number(self.read_word(
                    space,
                    from,
                    HelperArgument::constant(size.bytes()),
                    size,
                    failures,
                ))
            }
            SystemOp::ReadStr(space, size) => {
                let from = self.values.as_number(operand)?;
                self.read_c_string(space, from, size, None, failures)?
            }
            SystemOp::ReadBytes(space, room) => {
                let (from, count) =
                    (self.values.as_number(operand)?, self.values.as_number(operands[1])?);
                let helper =
                    if space == AddressSpace::User { Helper::ReadUser } else { Helper::ReadKernel };
                self.filled_by(count, room, |this, to, count| {
                    let (to, count) =
                        (HelperArgument::Memory(to, room), HelperArgument::Positive(count, room));
                    let (read, failed) = this
                        .builder
                        .try_helper(helper, vec![to, count, HelperArgument::Number(from)]);
                    failures.push(failed);
                    this.builder.current = read;
                    Some(())
                })?
            }
            SystemOp::ReadRecord(record) => {
                self.read_record(record, self.address_in(operand)?, &[], failures)?
            }
            SystemOp::Member(record, position) | SystemOp::Container(record, position) => {
                let field = self.kernel_field(record, position, None, &[]);
                let offset = self.field_fact(&field, FieldFact::ByteOffset);
                let direction =
                    if let SystemOp::Member(..) = op { Binary::Add } else { Binary::Subtract };
                let address = self.builder.wide(direction, self.address_in(operand)?, offset);
                self.pointer(address)?
            }
        })
    }

    fn pointer_key(&self) -> Option<Key> {
        let program = self.program;
        Some(Key::of(program.data[program.prelude?.pointer].constructors[0]))
    }

    pub(super) fn pointer(&mut self, address: Term) -> Option<Partial> {
        Some(self.values.construct(self.pointer_key()?, &[Partial::Number(address)]))
    }

    fn address_in(&self, pointer: Partial) -> Option<Term> {
        self.values.as_number(self.values.fields_as(pointer, self.pointer_key()?)?[0])
    }

    /// Reads up to `size` bytes; the rest of the result is zero.
    pub(super) fn read_word(
        &mut self,
        space: AddressSpace,
        from: Term,
        bytes: HelperArgument,
        size: Size,
        failures: &mut Vec<BlockId>,
    ) -> Term {
        let (helper, to) = (
            if space == AddressSpace::User { Helper::ReadUser } else { Helper::ReadKernel },
            Area::Transfer.at(0),
        );
        if let HelperArgument::Bounded(..) = bytes {
            self.clear(to, size.bytes());
        }
        let arguments =
            vec![HelperArgument::Memory(to, size.bytes()), bytes, HelperArgument::Number(from)];
        let (read, failed) = self.builder.try_helper(helper, arguments);
        failures.push(failed);
        self.builder.current = read;
        self.load(to, size)
    }

    /// `array` is the length of an array that need not end in a zero.
    pub(super) fn read_c_string(
        &mut self,
        space: AddressSpace,
        from: Term,
        size: u32,
        array: Option<Term>,
        failures: &mut Vec<BlockId>,
    ) -> Option<Partial> {
        let helper =
            if space == AddressSpace::User { Helper::ReadUserStr } else { Helper::ReadKernelStr };
        let most = match array {
            Some(length) => {
                HelperArgument::Bounded(self.builder.at_most(length.plus(1), size.into()), size)
            }
            None => HelperArgument::constant(size),
        };
        let buffer = self.new_buffer(size - 1);
        let copied = self.builder.helper(
            helper,
            vec![HelperArgument::Memory(buffer.start(), size), most, HelperArgument::Number(from)],
        );
        // An error is negative, and a count takes in the final zero. But for an empty string of a
        // user's, Linux 6.1 and 6.12 give zero (`strncpy_from_user_nofault`).
        let is_zero = match space {
            AddressSpace::User => self.builder.test(copied, Relation::EQUAL, Term::constant(0)),
            AddressSpace::Kernel => Term::constant(0),
        };
        let length = self.builder.wide(Binary::Add, copied.plus(u64::MAX), is_zero);
        let fork = self.builder.branch(Comparison::new(
            length,
            Relation::LESS,
            Term::constant(size.into()),
        ));
        self.follow(fork, failures)?;
        Some(self.buffer_value(buffer, length))
    }

    /// Shifts a word left and then right, keeping its sign if `signed` is 1.
    pub(super) fn extract(&mut self, word: Term, left: Term, right: Term, signed: Term) -> Term {
        let raised = self.builder.wide(Binary::ShiftLeft, word, left);
        let [plain, extended] = [Binary::ShiftRight, Binary::ShiftRightSigned]
            .map(|op| self.builder.wide(op, raised, right));
        let sign_bits = self.builder.wide(Binary::Xor, plain, extended);
        let kept = self.builder.wide(Binary::Multiply, sign_bits, signed);
        self.builder.wide(Binary::Or, plain, kept)
    }

    /// As [`Self::word_as`], but a number that would lose bits faults. A negative one loses none
    /// in a word that can hold its two's complement.
    pub(super) fn field_as(&mut self, word: Term, ty: TypeId) -> Option<Partial> {
        if let Some(bits) = self.narrow_bits(ty) {
            let half = 1 << (bits - 1);
            let (raised, limit) = (word.plus(half), Term::constant(3 * half));
            self.builder.require(raised, Relation::LESS, limit, FaultKind::Overflow).ok()?;
        }
        self.word_as(word, ty)
    }

    /// The width of a number type that a field may not fit.
    pub(super) fn narrow_bits(&self, ty: TypeId) -> Option<u32> {
        let Type::Number(ty) = self.program.types[ty] else { return None };
        Some(ty.bits()).filter(|&bits| bits < u64::BITS)
    }

    /// A word from outside as a value of a number type, `bool`, a pointer or `unit`.
    pub(super) fn word_as(&mut self, word: Term, ty: TypeId) -> Option<Partial> {
        Some(match self.program.types[ty] {
            Type::Number(ty) => Partial::Number(self.builder.wide_by(Binary::And, word, mask(ty))),
            Type::Bool => {
                Partial::Number(self.builder.test(word, Relation::UNEQUAL, Term::constant(0)))
            }
            Type::Data(..) => self.pointer(word)?,
            _ => Partial::UNIT,
        })
    }
}
