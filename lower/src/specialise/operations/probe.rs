//! The value that a tracing hook is called with.

use super::Operations;
use super::system::PROBE_ARGUMENTS;
use crate::graph::{Area, Binary, BlockId, HelperArgument, Op, ProbeValue, Relation, Size, Term};
use crate::layout::TraceField;
use crate::specialise::value::{Fields, Key, Partial};
use sysr_analysis::{Range, each_reachable};
use sysr_frontend::core::{AddressSpace, DataId, ExprKind, FaultKind, Primitive, SystemOp, TypeId};
use sysr_kernel::metadata;

const ZERO: Term = Term::constant(0);
/// A field's offset until a loader has looked it up.
const UNRESOLVED: Term = Term::constant(u16::MAX as u64);

/// What the loader says of a tracepoint's field, in order.
#[derive(Clone, Copy)]
enum Format {
    Offset,
    /// 64 minus a number's bits, or an array's length.
    Width,
    Signed,
    /// How the field is reached.
    Access,
}

impl Operations<'_, '_> {
    /// Whatever the hook can ask for is read here, so that no other function needs the context.
    /// No more is, since a raw tracepoint does not attach if an argument that it lacks is read.
    pub(super) fn probe(&mut self) -> Partial {
        let program = self.program;
        let mut asked = Vec::new();
        each_reachable(program, program.defs[self.entry.def].body, |expr, _| {
            if let ExprKind::Primitive(Primitive::System(op), _) = expr.kind {
                asked.push(op);
            }
        });
        let arguments =
            (0..PROBE_ARGUMENTS).map(|at| (SystemOp::Argument(at), ProbeValue::Argument(at)));
        let values = arguments.chain([(SystemOp::Result, ProbeValue::Result)]).map(
            |(op, value)| match asked.contains(&op) {
                true => Partial::Number(self.builder.emit(Op::Probe(value), Range::ANY)),
                false => Partial::UNIT,
            },
        );
        let values: Fields = values.collect();
        self.values.tuple(&values)
    }

    /// The fields of a tracepoint that a record names.
    pub(super) fn trace_record(&mut self, record: DataId) -> Option<Partial> {
        let program = self.program;
        let data = &program.data[record];
        let (mut values, mut failures) = (Fields::new(), Vec::new());
        for (name, &ty) in data
            .field_names
            .iter()
            .flatten()
            .zip(&program.constructors[data.constructors[0]].fields)
        {
            let is_text = self.string_size(ty).is_some();
            let (narrow_bits, words) = (self.narrow_bits(ty), program.as_words(ty));
            let fields = &mut self.reservations.trace_fields;
            fields.push(TraceField { name: name.clone(), is_text, narrow_bits, words });
            let index = fields.len() - 1;
            values.push(self.trace_field(index, ty, &mut failures)?);
        }
        let read = self.builder.current;
        for block in failures {
            self.builder.current = block;
            self.builder.fault(FaultKind::Error);
        }
        self.builder.current = read;
        Some(self.values.construct(Key::of(data.constructors[0]), &values))
    }

    /// One of the four `u16` that the loader sets for a field.
    fn format(&mut self, index: usize, part: Format) -> Term {
        self.load(Area::TraceField(index).at(2 * part as u32), Size::Half)
    }

    /// The address of the record, and the field's offset in it.
    fn locate_field(&mut self, index: usize, failures: &mut Vec<BlockId>) -> Option<(Term, Term)> {
        let offset = self.format(index, Format::Offset);
        self.follow_if(offset, Relation::UNEQUAL, UNRESOLVED, failures)?;
        Some((self.builder.emit(Op::Probe(ProbeValue::Address), Range::ANY), offset))
    }

    /// A load from the record must be aligned and have its offset in the instruction, so it takes a
    /// loader that can put that there. Otherwise a helper reads the number. The verifier deletes
    /// the way that is not taken.
    fn trace_number(&mut self, index: usize, failures: &mut Vec<BlockId>) -> Option<Term> {
        let (mut ways, mut by_helper) = (Vec::new(), Vec::new());
        if metadata::TraceField::unaimed_offset(index).is_some() {
            let (access, mut unsigned) = (self.format(index, Format::Access), Vec::new());
            let loaded = Term::constant(metadata::TraceField::LOADED.into());
            self.follow_if(access, Relation::EQUAL, loaded, &mut by_helper)?;
            let bits = self.builder.emit(Op::Probe(ProbeValue::Field(index)), Range::ANY);
            let signed = self.format(index, Format::Signed);
            self.follow_if(signed, Relation::UNEQUAL, ZERO, &mut unsigned)?;
            let unused = self.format(index, Format::Width);
            let raised = self.builder.wide(Binary::ShiftLeft, bits, unused);
            let extended = self.builder.wide(Binary::ShiftRightSigned, raised, unused);
            ways.push((self.builder.current, extended));
            ways.extend(unsigned.into_iter().map(|block| (block, bits)));
            self.builder.join(&by_helper);
        }
        let (base, offset) = self.locate_field(index, failures)?;
        let (field, bytes) =
            (self.builder.wide(Binary::Add, base, offset), HelperArgument::constant(8u32));
        let word = self.read_word(AddressSpace::Kernel, field, bytes, Size::Double, failures);
        let [unused, signed] = [Format::Width, Format::Signed].map(|part| self.format(index, part));
        let number = self.extract(word, unused, unused, signed);
        ways.push((self.builder.current, number));
        Some(self.builder.join_with(&ways))
    }

    fn trace_field(
        &mut self,
        index: usize,
        ty: TypeId,
        failures: &mut Vec<BlockId>,
    ) -> Option<Partial> {
        let (words, text_size) = (self.program.as_words(ty), self.string_size(ty));
        if words.is_none() && text_size.is_none() {
            let number = self.trace_number(index, failures)?;
            return self.field_as(number, ty);
        }
        let (base, offset) = self.locate_field(index, failures)?;
        let (space, field) = (AddressSpace::Kernel, self.builder.wide(Binary::Add, base, offset));
        let Some(size) = text_size else { return self.read_words(ty, words?, field, failures) };
        let [width, indirection] =
            [Format::Width, Format::Access].map(|part| self.format(index, part));
        // The field is the text itself, or says where the text is: from the record's start
        // (`__data_loc`, 1) or from its own end (`__rel_loc`, 2). Its upper half is then the
        // length, and the text need not end in a zero.
        let mut blocks = Vec::new();
        self.follow_if(indirection, Relation::UNEQUAL, ZERO, &mut blocks)?;
        let place =
            self.read_word(space, field, HelperArgument::constant(4u32), Size::Word, failures);
        let distance = self.builder.wide_by(Binary::And, place, u16::MAX.into());
        let stated_length = self.builder.wide_by(Binary::ShiftRight, place, 16);
        let skipped =
            self.builder.wide(Binary::Multiply, offset.plus(4), indirection.plus(u64::MAX));
        let origin = self.builder.wide(Binary::Add, base, skipped);
        let elsewhere = self.builder.wide(Binary::Add, origin, distance);
        blocks.push(self.builder.current);
        self.builder.join(&blocks);
        let from = self.builder.choose(&blocks, &[(0, field), (1, elsewhere)]);
        let length = self.builder.choose(&blocks, &[(0, width), (1, stated_length)]);
        self.read_c_string(space, from, size, Some(length), failures)
    }
}
