//! How a tracing hook starts: the filter on the process, and the value that it is called with.

use super::Operations;
use super::system::PROBE_ARGUMENTS;
use crate::graph::{
    Area, Binary, BlockId, End, HelperArgument, Op, ProbeValue, Relation, Size, Term,
};
use crate::layout::TraceField;
use crate::specialise::value::{Fields, Key, Partial};
use sysr_analysis::{Range, each_reachable};
use sysr_frontend::core::{AddressSpace, DataId, ExprKind, FaultKind, Primitive, SystemOp, TypeId};

const ZERO: Term = Term::constant(0);
/// A field's offset until a loader has looked it up.
const UNRESOLVED: Term = Term::constant(u16::MAX as u64);

impl Operations<'_, '_> {
    /// Returns at once in any process but the one that the loader has named, if it has named one.
    pub(super) fn skip_other_processes(&mut self) -> Option<()> {
        let (mut traced, mut others) = (Vec::new(), Vec::new());
        let setting =
            |this: &mut Self, word: u32| this.load(Area::TracedProcess.at(8 * word), Size::Double);
        let wanted = setting(self, 0);
        self.follow_if(wanted, Relation::UNEQUAL, ZERO, &mut traced)?;
        let [device, inode] = [1, 2].map(|word| setting(self, word));
        let (known, foreign) = self.ask_ids_in_namespace(device, inode);
        others.push(foreign);
        self.builder.current = known;
        let process = self.load(Area::Transfer.at(4), Size::Word);
        self.follow_if(process, Relation::EQUAL, wanted, &mut others)?;
        traced.push(self.builder.current);
        self.builder.join(&others);
        self.builder.end(End::Return(Some(ZERO)));
        self.builder.join_any(&traced)
    }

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
        let base = self.builder.emit(Op::Probe(ProbeValue::Address), Range::ANY);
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
            values.push(self.trace_field(base, Area::TraceField(index), ty, &mut failures)?);
        }
        let read = self.builder.current;
        for block in failures {
            self.builder.current = block;
            self.builder.fault(FaultKind::Error);
        }
        self.builder.current = read;
        Some(self.values.construct(Key::of(data.constructors[0]), &values))
    }

    fn trace_field(
        &mut self,
        base: Term,
        format: Area,
        ty: TypeId,
        failures: &mut Vec<BlockId>,
    ) -> Option<Partial> {
        let [offset, width, signed, indirection] =
            [0, 2, 4, 6].map(|at| self.load(format.at(at), Size::Half));
        self.follow_if(offset, Relation::UNEQUAL, UNRESOLVED, failures)?;
        let (space, field) = (AddressSpace::Kernel, self.builder.wide(Binary::Add, base, offset));
        if let Some(words) = self.program.as_words(ty) {
            return self.read_words(ty, words, field, failures);
        }
        let Some(size) = self.string_size(ty) else {
            let word = self.read_word(
                space,
                field,
                HelperArgument::constant(8u32),
                Size::Double,
                failures,
            );
            let number = self.extract(word, width, width, signed);
            return self.field_as(number, ty);
        };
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
