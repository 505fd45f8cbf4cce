//! The contents of an executable or a library: its symbols and its code.

use goblin::elf::{Elf, Sym, section_header, sym};

use super::binary::HOST_MACHINE;

pub(super) struct Image<'a> {
    bytes: &'a [u8],
    pub(super) elf: Elf<'a>,
}

/// A function that a file defines or imports.
#[derive(Clone, Copy)]
pub(super) struct Symbol<'a> {
    pub(super) name: &'a str,
    pub(super) version: Option<&'a str>,
    /// Only callers that were linked with an earlier release of the file get this version.
    pub(super) is_superseded: bool,
    pub(super) entry: Sym,
}

impl Symbol<'_> {
    pub(super) fn address(&self) -> u64 {
        self.entry.st_value
    }

    pub(super) fn is_imported(&self) -> bool {
        self.entry.st_shndx == section_header::SHN_UNDEF as usize
    }

    /// Its code runs once, to choose the function that calls will go to.
    pub(super) fn is_indirect(&self) -> bool {
        self.entry.st_type() == sym::STT_GNU_IFUNC
    }

    /// Without its version, if that is the default one.
    pub(super) fn short_name(&self) -> String {
        if self.is_superseded { self.full_name() } else { self.name.into() }
    }

    /// As a probe's target names this version alone.
    pub(super) fn full_name(&self) -> String {
        self.version.map_or_else(|| self.name.into(), |version| format!("{}@{version}", self.name))
    }
}

impl<'a> Image<'a> {
    /// `None` unless it is for this machine.
    pub(super) fn parse(bytes: &'a [u8]) -> Option<Self> {
        let elf = Elf::parse(bytes).ok()?;
        (elf.header.e_machine == HOST_MACHINE && elf.is_64).then_some(Self { bytes, elf })
    }

    /// The exported and imported ones come first.
    pub(super) fn functions(&self) -> impl Iterator<Item = Symbol<'a>> {
        let elf = &self.elf;
        let dynamic = elf.dynsyms.iter().enumerate().filter_map(|(index, entry)| {
            let version = elf.versym.as_ref().and_then(|versions| versions.get_at(index));
            Some(Symbol {
                name: elf.dynstrtab.get_at(entry.st_name)?,
                version: version.as_ref().and_then(|version| self.version_name(version.version())),
                is_superseded: version.is_some_and(|version| version.is_hidden()),
                entry,
            })
        });
        let others = elf.syms.iter().filter_map(|entry| {
            let name = elf.strtab.get_at(entry.st_name)?;
            Some(Symbol { name, version: None, is_superseded: false, entry })
        });
        dynamic.chain(others).filter(|symbol| {
            matches!(symbol.entry.st_type(), sym::STT_FUNC | sym::STT_GNU_IFUNC | sym::STT_NOTYPE)
        })
    }

    fn version_name(&self, number: u16) -> Option<&'a str> {
        if number <= goblin::elf::symver::VER_NDX_GLOBAL {
            return None;
        }
        let defined = self.elf.verdef.iter().flatten().find(|version| version.vd_ndx == number);
        let name =
            defined.and_then(|version| Some(version.iter().next()?.vda_name)).or_else(|| {
                let mut libraries = self.elf.verneed.iter().flatten();
                libraries.find_map(|it| Some(it.iter().find(|it| it.vna_other == number)?.vna_name))
            });
        self.elf.dynstrtab.get_at(name?)
    }

    pub(super) fn address_of(&self, name: &str) -> Option<u64> {
        let mut defined = self.functions().filter(|symbol| !symbol.is_imported());
        defined.find(|symbol| symbol.name == name).map(|symbol| symbol.address())
    }

    /// Where in the file the code at an address lies.
    pub(super) fn offset_of(&self, address: u64) -> Option<u64> {
        let mut code = self.elf.program_headers.iter().filter(|segment| segment.is_executable());
        code.find_map(|segment| {
            let within =
                address.checked_sub(segment.p_vaddr).filter(|&at| at < segment.p_filesz)?;
            segment.p_offset.checked_add(within)
        })
    }

    /// From an address to the end of the file. It is empty if no code is there.
    pub(super) fn code_at(&self, address: u64) -> &'a [u8] {
        self.offset_of(address).and_then(|at| self.bytes.get(at as usize..)).unwrap_or_default()
    }

    /// From the start of a section to the end of the file.
    pub(super) fn section(&self, name: &str) -> Option<&'a [u8]> {
        let mut sections = self.elf.section_headers.iter();
        let found = sections.find(|it| self.elf.shdr_strtab.get_at(it.sh_name) == Some(name))?;
        self.bytes.get(found.sh_offset as usize..)
    }
}
