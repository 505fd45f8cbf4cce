//! The ELF container: its seal, sections, symbols and relocations.

use std::collections::{HashMap, HashSet};

use goblin::elf::header::{EM_BPF, ET_REL};
use goblin::elf::section_header::{
    SHF_ALLOC, SHF_EXECINSTR, SHT_NOBITS, SHT_NULL, SHT_PROGBITS, SHT_REL, SHT_STRTAB, SHT_SYMTAB,
};
use goblin::elf::sym::{STT_FILE, STT_FUNC, STT_NOTYPE, STT_OBJECT, STT_SECTION};
use goblin::elf::{Reloc, SectionHeader, Sym};

use crate::ObjectError;
use crate::error::{corrupt, require};

/// In bytes, for one data section or map. It keeps a bad size from exhausting memory.
pub(super) const LARGEST_DATA: u64 = 1 << 28;
/// The kernel takes no longer name, and each reference to a symbol keeps a copy of its name.
const LONGEST_SYMBOL: usize = 511;
pub(super) const SUBPROGRAMS: &str = ".text";
const CODE_SECTIONS: [&str; 4] = [SUBPROGRAMS, "classifier", "xdp", "socket"];
/// Each is followed by `/` and a target.
const TRACING_SECTIONS: [&str; 8] = [
    "kprobe",
    "kretprobe",
    "tracepoint",
    "raw_tracepoint",
    "uprobe",
    "uretprobe",
    "fentry",
    "fexit",
];
const MAPS: &str = ".maps";
/// Follows the checksum, at the very end of the file.
const SEAL: &[u8] = b"sysrseal";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DataSection {
    Data,
    Rodata,
    Bss,
}

impl DataSection {
    pub(super) const ALL: [Self; 3] = [Self::Data, Self::Rodata, Self::Bss];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Data => ".data",
            Self::Rodata => ".rodata",
            Self::Bss => ".bss",
        }
    }

    fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|section| section.name() == name)
    }
}

/// Some bytes that lie within a data section.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Place {
    pub(crate) section: DataSection,
    pub(crate) offset: usize,
    pub(crate) size: usize,
}

impl Place {
    /// `None` unless the value has this size, and the section has this place.
    pub(crate) fn write(self, section: &mut [u8], value: &[u8]) -> Option<()> {
        let place = section.get_mut(self.offset..self.offset + self.size)?;
        (value.len() == self.size).then(|| place.copy_from_slice(value))
    }
}

/// A function, a variable or a map.
#[derive(Clone, Copy)]
pub(super) struct Symbol<'a> {
    pub(super) name: &'a str,
    pub(super) section: &'a str,
    pub(super) offset: usize,
    pub(super) size: usize,
    pub(super) is_function: bool,
}

pub(super) struct Elf<'a> {
    bytes: &'a [u8],
    file: goblin::elf::Elf<'a>,
}

impl<'a> Elf<'a> {
    pub(super) fn parse(bytes: &'a [u8]) -> Result<Self, ObjectError> {
        const HEADER_SIZE: u64 = 64;
        let cut = |needed| ObjectError::Cut { found: bytes.len(), needed };
        if !bytes.starts_with(b"\x7fELF") {
            return Err(ObjectError::Foreign("it is not an ELF file"));
        }
        if (bytes.len() as u64) < HEADER_SIZE {
            return Err(cut(HEADER_SIZE));
        }
        check_seal(bytes)?;
        let header = goblin::elf::Elf::parse_header(bytes).map_err(corrupt)?;
        let is_64_bit_little_endian = bytes[4..6] == [2, 1];
        if header.e_machine != EM_BPF || header.e_type != ET_REL || !is_64_bit_little_endian {
            return Err(ObjectError::Foreign("it is an ELF file, but not little-endian eBPF"));
        }
        let table_size = u64::from(header.e_shnum) * u64::from(header.e_shentsize);
        let needed = header.e_shoff.saturating_add(table_size);
        if needed > bytes.len() as u64 {
            return Err(cut(needed));
        }
        require!(header.e_phnum == 0 && header.e_shnum > 0, "its header is wrong");
        Ok(Self { bytes, file: goblin::elf::Elf::parse(bytes).map_err(corrupt)? })
    }

    /// Checks what the other methods, and Aya, take for granted.
    pub(super) fn check(&self) -> Result<(), ObjectError> {
        let mut names = HashSet::new();
        for header in &self.file.section_headers {
            let name = self.name(header);
            require!(names.insert(name), "it has two sections named `{name}`");
            require!(self.is_sound(header), "section `{name}` has a bad header");
        }
        // Sections that share their bytes could stand for any amount of code.
        let contents = self.file.section_headers.iter().filter(|it| it.sh_type != SHT_NOBITS);
        let total: usize = contents.filter_map(|it| self.contents(it)).map(<[u8]>::len).sum();
        require!(total <= self.bytes.len(), "its sections overlap");
        let mut names = HashSet::new();
        for (index, symbol) in self.file.syms.iter().enumerate() {
            let name = self.file.strtab.get_at(symbol.st_name).unwrap_or_default();
            require!(name.len() <= LONGEST_SYMBOL, "the name of symbol {index} is too long");
            let is_sound = match symbol.st_type() {
                STT_FILE => symbol.st_shndx >= self.file.section_headers.len(),
                STT_NOTYPE | STT_SECTION => name.is_empty(),
                _ => self.symbol(&symbol).is_some() && names.insert(name),
            };
            require!(is_sound, "symbol {index} (`{name}`) is wrong");
        }
        Ok(())
    }

    fn is_sound(&self, header: &SectionHeader) -> bool {
        let name = self.name(header);
        let is_code = header.sh_flags & u64::from(SHF_EXECINSTR) != 0;
        let is_loaded = header.sh_flags & u64::from(SHF_ALLOC) != 0;
        let has_bytes = header.sh_type == SHT_PROGBITS && self.contents(header).is_some();
        let has_data_size = (1..=LARGEST_DATA).contains(&header.sh_size);
        // Aya tells what a section is by how its name starts.
        let prefixes = ["maps", MAPS, SUBPROGRAMS, ".data", ".rodata", ".bss", ".BTF"];
        let fits_its_name = match (name, DataSection::named(name)) {
            // Each counter takes less room than the file takes to describe its site.
            (_, Some(DataSection::Bss)) => {
                header.sh_type == SHT_NOBITS
                    && (1..=self.bytes.len() as u64).contains(&header.sh_size)
            }
            (_, Some(_)) => has_bytes && has_data_size,
            (MAPS | ".BTF" | ".BTF.ext", _) => has_bytes,
            _ if is_code => has_bytes && is_loaded,
            _ if prefixes.iter().any(|prefix| name.starts_with(prefix)) => false,
            _ => match header.sh_type {
                SHT_SYMTAB => name == ".symtab",
                SHT_NULL | SHT_PROGBITS | SHT_STRTAB | SHT_REL => true,
                _ => false,
            },
        };
        fits_its_name && header.sh_addr == 0 && is_code == holds_code(name)
    }

    fn name(&self, header: &SectionHeader) -> &'a str {
        self.file.shdr_strtab.get_at(header.sh_name).unwrap_or_default()
    }

    fn contents(&self, header: &SectionHeader) -> Option<&'a [u8]> {
        self.bytes.get(header.sh_offset as usize..)?.get(..header.sh_size as usize)
    }

    pub(super) fn section(&self, name: &str) -> Option<&'a [u8]> {
        self.contents(self.file.section_headers.iter().find(|header| self.name(header) == name)?)
    }

    /// Where a section's contents start in the file.
    pub(super) fn position(&self, name: &str) -> Option<usize> {
        let header = self.file.section_headers.iter().find(|header| self.name(header) == name)?;
        Some(header.sh_offset as usize)
    }

    /// Names and contents, in the order of the file.
    pub(super) fn code_sections(&self) -> impl Iterator<Item = (&'a str, &'a [u8])> {
        let named = |header| Some((self.name(header), self.contents(header)?));
        let sections = self.file.section_headers.iter().filter_map(named);
        sections.filter(|(name, _)| holds_code(name))
    }

    /// `None` unless the symbol is named, and lies within a section that suits its type.
    fn symbol(&self, symbol: &Sym) -> Option<Symbol<'a>> {
        let name = self.file.strtab.get_at(symbol.st_name).filter(|name| !name.is_empty())?;
        let header = self.file.section_headers.get(symbol.st_shndx)?;
        let section = self.name(header);
        let suits = match symbol.st_type() {
            STT_FUNC => holds_code(section),
            STT_OBJECT => section == MAPS || DataSection::named(section).is_some(),
            _ => false,
        };
        let end = symbol.st_value.checked_add(symbol.st_size)?;
        (suits && symbol.st_size > 0 && end <= header.sh_size).then_some(Symbol {
            name,
            section,
            offset: symbol.st_value as usize,
            size: symbol.st_size as usize,
            is_function: symbol.st_type() == STT_FUNC,
        })
    }

    pub(super) fn symbols(&self) -> impl Iterator<Item = Symbol<'a>> {
        self.file.syms.iter().filter_map(|symbol| self.symbol(&symbol))
    }

    pub(super) fn map_names(&self) -> impl Iterator<Item = &'a str> {
        self.symbols().filter(|symbol| symbol.section == MAPS).map(|symbol| symbol.name)
    }

    /// Where each variable lies, by its symbol.
    pub(super) fn places(&self) -> HashMap<&'a str, Place> {
        let place = |Symbol { name, section, offset, size, .. }| {
            Some((name, Place { section: DataSection::named(section)?, offset, size }))
        };
        self.symbols().filter_map(place).collect()
    }

    /// The relocations of a section's code, ascending, each with the symbol that it names.
    pub(super) fn relocations(&self, name: &str) -> Result<Vec<(Reloc, Symbol<'a>)>, ObjectError> {
        let headers = &self.file.section_headers;
        let mut found = Vec::new();
        for (index, table) in &self.file.shdr_relocs {
            let (target, symbols) = (headers[*index].sh_info, headers[*index].sh_link);
            if headers.get(target as usize).is_none_or(|target| self.name(target) != name) {
                continue;
            }
            let is_linked = headers.get(symbols as usize).is_some_and(|h| h.sh_type == SHT_SYMTAB);
            for relocation in table {
                let symbol = self.file.syms.get(relocation.r_sym).filter(|_| is_linked);
                let symbol = symbol.and_then(|symbol| self.symbol(&symbol));
                let unnamed = || corrupt(format!("a relocation in `{name}` has no symbol"));
                found.push((relocation, symbol.ok_or_else(unnamed)?));
            }
        }
        found.sort_by_key(|(relocation, _)| relocation.r_offset);
        Ok(found)
    }
}

fn holds_code(section: &str) -> bool {
    match section.split_once('/') {
        Some((kind, _)) => TRACING_SECTIONS.contains(&kind),
        None => CODE_SECTIONS.contains(&section),
    }
}

/// For a copy that is to be changed.
pub(super) fn unsealed(bytes: &[u8]) -> &[u8] {
    split_seal(bytes).map_or(bytes, |(sealed, _)| sealed)
}

fn split_seal(bytes: &[u8]) -> Option<(&[u8], &[u8; 8])> {
    bytes.strip_suffix(SEAL)?.split_last_chunk()
}

/// Tools that rewrite an ELF file drop the seal, so its absence proves nothing.
fn check_seal(bytes: &[u8]) -> Result<(), ObjectError> {
    if let Some((sealed, sum)) = split_seal(bytes) {
        let mix = |sum: u64, &byte: &u8| (sum ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
        let fnv1a = sealed.iter().fold(0xcbf2_9ce4_8422_2325, mix);
        require!(fnv1a == u64::from_le_bytes(*sum), "its checksum does not match its contents");
    }
    Ok(())
}
