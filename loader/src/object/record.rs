//! Tells a program where the fields of its tracepoint's record lie.

use sysr_kernel::metadata::TraceField;
use sysr_kernel::opcode::{self, SLOT, size};

use super::{Object, elf};
use crate::instruction::Width;
use crate::{ObjectError, Program};

/// The four `u16` by which a program reads a field, as `docs/object-format.md` gives them.
#[derive(Clone, Copy, Debug)]
pub(crate) struct FieldFormat(pub(crate) [u16; 4]);

impl FieldFormat {
    /// The kernel lets a program load from the record only what is aligned.
    pub(crate) fn number(offset: u16, bytes: u16, is_signed: bool) -> Self {
        let is_loaded = offset.is_multiple_of(bytes) && i16::try_from(offset).is_ok();
        let access = if is_loaded { TraceField::LOADED } else { 0 };
        Self([offset, 64 - 8 * bytes, is_signed.into(), access])
    }

    pub(crate) fn bytes(self) -> Vec<u8> {
        self.0.map(u16::to_le_bytes).concat()
    }

    fn load(self) -> Option<(i16, Width)> {
        let [offset, unused_bits, _, TraceField::LOADED] = self.0 else { return None };
        let mut widths = [Width::Byte, Width::Half, Width::Word, Width::Double].into_iter();
        Some((offset as i16, widths.find(|&width| 64 - 8 * width as u16 == unused_bits)?))
    }
}

/// What an instruction of an entry point is to load from the record.
pub(crate) struct FieldLoad {
    pub(crate) slot: usize,
    pub(crate) offset: i16,
    pub(crate) width: Width,
}

impl Object {
    /// The formats are those of the program's fields, in order.
    pub(crate) fn field_loads(&self, program: &Program, formats: &[FieldFormat]) -> Vec<FieldLoad> {
        if formats.is_empty() {
            return Vec::new();
        }
        let loads = self.context_reads(program).into_iter().filter_map(|read| {
            let is_meant =
                |&position: &usize| TraceField::unaimed_offset(position) == Some(read.offset);
            let (offset, width) = formats[(0..formats.len()).find(is_meant)?].load()?;
            Some(FieldLoad { slot: read.slot, offset, width })
        });
        loads.collect()
    }

    /// A copy in which a program's loads from its record are aimed at the fields.
    pub(crate) fn with_fields_at(
        &self,
        program: &Program,
        formats: &[FieldFormat],
    ) -> Result<Self, ObjectError> {
        let loads = self.field_loads(program, formats);
        if loads.is_empty() {
            return Ok(self.clone());
        }
        let mut file = elf::unsealed(self.bytes()).to_vec();
        for FieldLoad { slot, offset, width } in loads {
            let instruction = &mut file[self.0.code_at[&program.symbol] + slot * SLOT..];
            instruction[0] = opcode::LOAD
                | match width {
                    Width::Byte => size::BYTE,
                    Width::Half => size::HALF,
                    Width::Word => size::WORD,
                    Width::Double => size::DOUBLE,
                };
            instruction[2..4].copy_from_slice(&offset.to_le_bytes());
        }
        Self::parse(&file)
    }
}
