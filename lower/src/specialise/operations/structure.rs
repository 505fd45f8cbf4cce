//! Reads of kernel structures, whose fields a loader finds by name.

use super::Operations;
use crate::graph::{Binary, BlockId, Helper, HelperArgument, Op, Relation, Size, Term};
use crate::layout::{FieldFact, KernelField, KernelFieldKind};
use crate::specialise::value::{Fields, Key, Partial};
use sysr_analysis::Range;
use sysr_frontend::core::{AddressSpace, DataId, Type, TypeId, Words};
use sysr_frontend::kernel_field_name;
use sysr_kernel::metadata::item_name;

impl Operations<'_, '_> {
    /// With an index, it is that item of an array.
    pub(super) fn kernel_field(
        &self,
        record: DataId,
        position: usize,
        index: Option<u32>,
        outer: &[(String, String)],
    ) -> KernelField {
        let program = self.program;
        let data = &program.data[record];
        let name =
            data.field_names.iter().flatten().nth(position).map_or("", |it| kernel_field_name(it));
        let member = index.map_or_else(|| name.to_owned(), |index| item_name(name, index));
        let step = (data.kernel_name.clone().unwrap_or_default(), member);
        let whole = program.constructors[data.constructors[0]].fields[position];
        let ty = program.as_array(whole).map_or(whole, |(_, item)| item);
        let kind = match program.types[ty] {
            Type::Str(_) => KernelFieldKind::Text,
            Type::Data(inner, _) => program.data[inner]
                .kernel_name
                .clone()
                .map_or(KernelFieldKind::Pointer, KernelFieldKind::Structure),
            _ => KernelFieldKind::Integer,
        };
        KernelField {
            path: outer.iter().cloned().chain([step]).collect(),
            kind,
            narrow_bits: self.narrow_bits(whole),
            words: program.as_words(whole),
        }
    }

    pub(super) fn field_fact(&mut self, field: &KernelField, fact: FieldFact) -> Term {
        let fields = &mut self.reservations.kernel_fields;
        let index = fields.iter().position(|known| known == field).unwrap_or_else(|| {
            fields.push(field.clone());
            fields.len() - 1
        });
        self.builder.emit(Op::KernelField(index, fact), Range::up_to(i32::MAX as u64))
    }

    /// `base` is the address of the outermost structure, and `outer` the way from there to this one.
    pub(super) fn read_record(
        &mut self,
        record: DataId,
        base: Term,
        outer: &[(String, String)],
        failures: &mut Vec<BlockId>,
    ) -> Option<Partial> {
        let program = self.program;
        let constructor = program.data[record].constructors[0];
        let mut values = Fields::new();
        for (position, &ty) in program.constructors[constructor].fields.iter().enumerate() {
            let mut read = |this: &mut Self, index, ty| {
                let field = this.kernel_field(record, position, index, outer);
                this.read_member(&field, ty, base, failures)
            };
            values.push(match program.as_array(ty) {
                None => read(self, None, ty)?,
                // A loader that finds the last item has also checked the array's length.
                Some((length, _)) if program.as_words(ty).is_some() => {
                    read(self, Some(length - 1), ty)?
                }
                Some((length, item)) => {
                    let items = (0..length).map(|index| read(self, Some(index), item));
                    let items = items.collect::<Option<Fields>>()?;
                    self.vector_of(item, &items)
                }
            });
        }
        Some(self.values.construct(Key::of(constructor), &values))
    }

    fn read_member(
        &mut self,
        field: &KernelField,
        ty: TypeId,
        base: Term,
        failures: &mut Vec<BlockId>,
    ) -> Option<Partial> {
        if let (KernelFieldKind::Structure(_), &Type::Data(inner, _)) =
            (&field.kind, &self.program.types[ty])
        {
            return self.read_record(inner, base, &field.path, failures);
        }
        let offset = self.field_fact(field, FieldFact::ByteOffset);
        let from = self.builder.wide(Binary::Add, base, offset);
        let Some(words) = field.words else { return self.read_field(field, ty, from, failures) };
        // Only sysr's own loader refuses items of another size.
        let size = self.field_fact(field, FieldFact::ByteSize);
        self.follow_if(size, Relation::EQUAL, Term::constant(words.size.into()), failures)?;
        let first = from.plus(u64::from(words.bytes() - words.size).wrapping_neg());
        self.read_words(ty, words, first, failures)
    }

    pub(super) fn read_words(
        &mut self,
        ty: TypeId,
        words: Words,
        from: Term,
        failures: &mut Vec<BlockId>,
    ) -> Option<Partial> {
        let (vector, to) = self.unfilled_rows(ty)?;
        let (to, bytes) =
            (HelperArgument::Memory(to, words.bytes()), HelperArgument::constant(words.bytes()));
        let (read, failed) = self
            .builder
            .try_helper(Helper::ReadKernel, vec![to, bytes, HelperArgument::Number(from)]);
        failures.push(failed);
        self.builder.current = read;
        Some(vector)
    }

    fn read_field(
        &mut self,
        field: &KernelField,
        ty: TypeId,
        from: Term,
        failures: &mut Vec<BlockId>,
    ) -> Option<Partial> {
        let (space, whole) = (AddressSpace::Kernel, Size::Double);
        if field.kind == KernelFieldKind::Pointer {
            let word = self.read_word(
                space,
                from,
                HelperArgument::constant(whole.bytes()),
                whole,
                failures,
            );
            return self.pointer(word);
        }
        let bytes = self.field_fact(field, FieldFact::ByteSize);
        if let Some(size) = self.string_size(ty) {
            // A flexible array has the size zero, and no end but its text's. So zero becomes 2^32.
            let last = self.builder.wide_by(Binary::And, bytes.plus(u64::MAX), u32::MAX.into());
            return self.read_c_string(space, from, size, Some(last.plus(1)), failures);
        }
        let word = self.read_word(
            space,
            from,
            HelperArgument::Bounded(bytes, whole.bytes()),
            whole,
            failures,
        );
        let facts = [FieldFact::LeftShift, FieldFact::RightShift, FieldFact::Signed];
        let [left, right, signed] = facts.map(|fact| self.field_fact(field, fact));
        let number = self.extract(word, left, right, signed);
        self.field_as(number, ty)
    }
}
