//! The ELF file: sections, symbols, relocations and the seal.

use object::elf::{R_BPF_64_32, R_BPF_64_64};
use object::write::{Object, Relocation, SectionId, Symbol, SymbolId, SymbolSection};
use object::{
    Architecture, BinaryFormat, Endianness, RelocationFlags, SectionKind, SymbolFlags, SymbolKind,
    SymbolScope,
};
use rustc_hash::FxHashMap;

use super::variables::{DataSection, Storage, WORD};
use super::{CodeSection, Image, Names, Reference, Role, SLOT, Target, kernel_fields};
use sysr_kernel::opcode::{CALL, LOAD_WIDE, MOVES_OF_IMMEDIATE, PSEUDO_CALL};

/// `notes` are the sections that no symbol or relocation concerns.
pub(super) fn encode(
    image: &Image,
    names: &Names,
    code: &[CodeSection],
    data: &[DataSection<'_>],
    notes: impl IntoIterator<Item = (&'static str, Vec<u8>)>,
) -> Result<Vec<u8>, String> {
    let file = Object::new(BinaryFormat::Elf, Architecture::Bpf, Endianness::Little);
    let mut writer = Writer { file, symbols: FxHashMap::default(), image, names };
    let sections: Vec<_> = code.iter().map(|section| writer.declare_code(section)).collect();
    data.iter().for_each(|section| writer.add_data(section));
    for (section, id) in code.iter().zip(sections) {
        writer.define_code(section, id)?;
    }
    for (name, contents) in notes {
        let id = writer.section(name, SectionKind::Other);
        writer.file.set_section_data(id, contents, 4);
    }
    writer.file.write().map(seal).map_err(|error| error.to_string())
}

struct Writer<'a> {
    file: Object<'a>,
    symbols: FxHashMap<&'a str, SymbolId>,
    image: &'a Image,
    names: &'a Names,
}

impl<'a> Writer<'a> {
    fn section(&mut self, name: &str, kind: SectionKind) -> SectionId {
        self.file.add_section(Vec::new(), name.into(), kind)
    }

    fn symbol(
        &mut self,
        name: &'a str,
        kind: SymbolKind,
        section: SectionId,
        offset: u64,
        size: u64,
    ) {
        let id = self.file.add_symbol(Symbol {
            name: name.into(),
            value: offset,
            size,
            kind,
            // The narrower scope is hidden visibility, which libbpf takes to mean a static function.
            scope: SymbolScope::Dynamic,
            weak: false,
            section: SymbolSection::Section(section),
            flags: SymbolFlags::None,
        });
        self.symbols.insert(name, id);
    }

    fn add_data(&mut self, DataSection { storage, variables, bytes }: &'a DataSection<'a>) {
        let kind = match storage {
            Storage::Data | Storage::Maps => SectionKind::Data,
            Storage::Rodata => SectionKind::ReadOnlyData,
            Storage::Bss => SectionKind::UninitializedData,
        };
        let id = self.section(storage.section_name(), kind);
        if kind.is_bss() {
            self.file.append_section_bss(id, bytes.len() as u64, WORD.into());
        } else {
            self.file.set_section_data(id, bytes, WORD.into());
        }
        for variable in variables {
            let (offset, size) = (variable.offset.into(), variable.size.into());
            self.symbol(variable.symbol, SymbolKind::Data, id, offset, size);
        }
    }

    fn declare_code(&mut self, section: &CodeSection) -> SectionId {
        let id = self.section(&section.name, SectionKind::Text);
        for &(index, offset) in &section.functions {
            let size = self.image.functions[index].code.len() as u64;
            self.symbol(&self.names.functions[index], SymbolKind::Text, id, offset as u64, size);
        }
        id
    }

    fn define_code(&mut self, section: &CodeSection, id: SectionId) -> Result<(), String> {
        let mut bytes = Vec::new();
        for &(index, offset) in &section.functions {
            let function = &self.image.functions[index];
            bytes.extend(&function.code);
            for &Reference { slot, target } in &function.references {
                let at = offset + slot as usize * SLOT;
                let instruction = bytes.get_mut(at..).and_then(<[u8]>::first_chunk_mut);
                let bad = || {
                    format!("instruction {slot} of `{}` cannot refer to {target:?}", function.name)
                };
                let instruction: &mut [u8; SLOT] = instruction.ok_or_else(bad)?;
                if let Target::KernelField(index, fact) = target
                    && let Some(field) = self.image.kernel_fields.get(index)
                    && MOVES_OF_IMMEDIATE.contains(&instruction[0])
                {
                    // Its relocation is in `.BTF.ext`.
                    instruction[4..]
                        .copy_from_slice(&kernel_fields::local_value(field, fact).to_le_bytes());
                    continue;
                }
                self.file
                    .add_relocation(id, self.link(instruction, at, target).ok_or_else(bad)?)
                    .map_err(|error| error.to_string())?;
            }
        }
        self.file.set_section_data(id, bytes, SLOT as u64);
        Ok(())
    }

    /// Puts the addend in an instruction, since `object` would write it over the opcode. `None` if
    /// the target does not exist or suit the instruction.
    fn link(&self, instruction: &mut [u8; SLOT], at: usize, target: Target) -> Option<Relocation> {
        let (image, names) = (self.image, self.names);
        let (symbol, addend) = match target {
            Target::Function(index) => match image.functions.get(index)?.role {
                Role::Subprogram { .. } => (&names.functions[index], -1),
                Role::Main { .. } | Role::Hook { .. } => return None,
            },
            Target::Global(index) => (names.globals.get(index)?, 0),
            Target::OpaqueZero => (&names.opaque_zero, 0),
            Target::FaultCounter(index) => {
                image.fault_sites.get(index)?;
                (&names.fault_counters, index as i32 * WORD as i32)
            }
            Target::Table(index) => (names.tables.get(index)?, 0),
            Target::ScratchMap => (&names.scratch_map, 0),
            Target::Locks | Target::Claims(_) => (names.guard(target)?, 0),
            Target::Map(index) => (names.maps.get(index)?, 0),
            Target::TracedProcess => (&names.traced_process, 0),
            Target::PidNamespace => (&names.pid_namespace, 0),
            Target::TraceField(index) => (names.trace_fields.get(index)?, 0),
            Target::KernelField(..) => return None,
        };
        let (source, r_type) = match (target, instruction[0]) {
            (Target::Function(_), CALL) => (PSEUDO_CALL, R_BPF_64_32),
            (Target::Function(_), _) => return None,
            (_, LOAD_WIDE) => (0, R_BPF_64_64),
            _ => return None,
        };
        instruction[1] = instruction[1] & 0xf | source << 4;
        instruction[4..].copy_from_slice(&addend.to_le_bytes());
        let symbol = *self.symbols.get(symbol.as_str())?;
        Some(Relocation {
            offset: at as u64,
            symbol,
            addend: 0,
            flags: RelocationFlags::Elf { r_type },
        })
    }
}

/// Appends a checksum (64-bit FNV-1a) and a marker, where ELF readers do not look. A flipped bit
/// in the code might otherwise pass the verifier and give a wrong answer.
fn seal(mut file: Vec<u8>) -> Vec<u8> {
    let mut sum: u64 = 0xcbf2_9ce4_8422_2325;
    for &byte in &file {
        sum = (sum ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    }
    file.extend(sum.to_le_bytes());
    file.extend(b"sysrseal");
    file
}
