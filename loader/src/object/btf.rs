//! Checks `.BTF` as far as Aya follows it unchecked, and reads the lines in `.BTF.ext`.

use std::collections::HashMap;
use std::ffi::CStr;

use crate::ObjectError;
use crate::error::{corrupt, require};
use crate::instruction::SLOT;

/// The magic number, version 1 and no flags.
const PREAMBLE: u32 = 0x0001_eb9f;

/// The kinds of type that an object may hold.
mod kind {
    pub(super) const INT: u32 = 1;
    pub(super) const POINTER: u32 = 2;
    pub(super) const ARRAY: u32 = 3;
    pub(super) const STRUCT: u32 = 4;
    pub(super) const ENUM: u32 = 6;
    pub(super) const TYPEDEF: u32 = 8;
    pub(super) const VOLATILE: u32 = 9;
    pub(super) const CONST: u32 = 10;
    pub(super) const FUNCTION: u32 = 12;
    pub(super) const PROTOTYPE: u32 = 13;
    pub(super) const VARIABLE: u32 = 14;
    pub(super) const SECTION: u32 = 15;
}

/// The source position of the code from `slot` of a section onwards.
pub(super) struct Line<'a> {
    pub(super) slot: usize,
    pub(super) file: &'a str,
    pub(super) text: &'a str,
    pub(super) line: u32,
    pub(super) column: u32,
}

#[derive(Clone, Copy)]
pub(super) struct Strings<'a>(&'a [u8]);

impl<'a> Strings<'a> {
    fn at(self, offset: u32) -> Result<&'a str, ObjectError> {
        let string =
            || CStr::from_bytes_until_nul(self.0.get(offset as usize..)?).ok()?.to_str().ok();
        string().ok_or_else(|| corrupt("its BTF has a bad string"))
    }
}

/// What is left to read.
#[derive(Clone, Copy)]
struct Reader<'a>(&'a [u8]);

impl Reader<'_> {
    fn part(self, offset: u32, length: u32) -> Result<Self, ObjectError> {
        let part = self.0.get(offset as usize..).and_then(|rest| rest.get(..length as usize));
        part.map(Self).ok_or_else(|| corrupt("its BTF ends early"))
    }

    fn words<const N: usize>(&mut self) -> Result<[u32; N], ObjectError> {
        let (words, _) = self.part(0, 4 * N as u32)?.0.as_chunks();
        let words = std::array::from_fn(|index| u32::from_le_bytes(words[index]));
        self.0 = &self.0[4 * N..];
        Ok(words)
    }
}

pub(super) fn check(btf: &[u8]) -> Result<Strings<'_>, ObjectError> {
    let mut body = Reader(btf);
    let [preamble, header_size, types_at, types_size, strings_at, strings_size] = body.words()?;
    require!(
        (preamble, header_size, types_at, strings_at) == (PREAMBLE, 24, 0, types_size),
        "its BTF has a bad header"
    );
    let strings = Strings(body.part(strings_at, strings_size)?.0);
    let mut types = body.part(types_at, types_size)?;
    // Type 0 is `void`.
    let mut sizes = vec![0];
    while !types.0.is_empty() {
        sizes.push(check_type(&mut types, strings, &sizes)?);
    }
    Ok(strings)
}

/// Reads one type, and returns its size. Only a pointer may name a type after itself.
fn check_type(
    types: &mut Reader<'_>,
    strings: Strings<'_>,
    sizes: &[u32],
) -> Result<u32, ObjectError> {
    let bad = || corrupt(format!("BTF type {} is wrong", sizes.len()));
    let size_of = |ty: u32| sizes.get(ty as usize).copied().ok_or_else(bad);
    let [name, info, size_or_type] = types.words()?;
    strings.at(name)?;
    let mut members = 0..info & 0xffff;
    match info >> 24 & 0x1f {
        kind::INT => types.words::<1>().map(|_| size_or_type),
        kind::POINTER => Ok(8),
        kind::ARRAY => {
            let [element, _index, length] = types.words()?;
            size_of(element)?.checked_mul(length).ok_or_else(bad)
        }
        kind::STRUCT => {
            members.try_for_each(|_| strings.at(types.words::<3>()?[0]).map(drop))?;
            Ok(size_or_type)
        }
        kind::ENUM | kind::PROTOTYPE => {
            members.try_for_each(|_| strings.at(types.words::<2>()?[0]).map(drop))?;
            Ok(size_or_type)
        }
        kind::TYPEDEF | kind::VOLATILE | kind::CONST | kind::FUNCTION => size_of(size_or_type),
        kind::VARIABLE => types.words::<1>().and_then(|_| size_of(size_or_type)),
        kind::SECTION if size_or_type > 0 => {
            members.try_for_each(|_| size_of(types.words::<3>()?[0]).map(drop))?;
            Ok(size_or_type)
        }
        _ => Err(bad()),
    }
}

/// The lines of each code section, ascending.
pub(super) fn lines<'a>(
    ext: &[u8],
    strings: Strings<'a>,
) -> Result<HashMap<&'a str, Vec<Line<'a>>>, ObjectError> {
    let mut body = Reader(ext);
    let [preamble, header_size, functions_at, functions_size, lines_at, lines_size] =
        body.words()?;
    let [relocations_at, relocations_size] = body.words()?;
    require!(
        (preamble, header_size, relocations_size) == (PREAMBLE, 32, 0),
        "its `.BTF.ext` has a bad header"
    );
    body.part(relocations_at, 0)?;
    records(body.part(functions_at, functions_size)?, strings, |[_offset, _type]| Ok(()))?;
    records(body.part(lines_at, lines_size)?, strings, |[offset, file, text, position]| {
        Ok(Line {
            slot: offset as usize / SLOT,
            file: strings.at(file)?,
            text: strings.at(text)?,
            line: position >> 10,
            column: position & 0x3ff,
        })
    })
}

/// Reads a table of records by section. The first word of a record is an offset in the code.
fn records<'a, T, const WORDS: usize>(
    mut table: Reader<'_>,
    strings: Strings<'a>,
    read: impl Fn([u32; WORDS]) -> Result<T, ObjectError>,
) -> Result<HashMap<&'a str, Vec<T>>, ObjectError> {
    let mut sections = HashMap::new();
    require!(table.words()? == [4 * WORDS as u32], "its `.BTF.ext` has a bad record size");
    while !table.0.is_empty() {
        let [name, count] = table.words()?;
        let (mut records, mut previous) = (Vec::new(), None);
        for _ in 0..count {
            let record = table.words::<WORDS>()?;
            let offset = Some(record[0]);
            require!(
                std::mem::replace(&mut previous, offset) < offset,
                "its `.BTF.ext` is out of order"
            );
            records.push(read(record)?);
        }
        sections.insert(strings.at(name)?, records);
    }
    Ok(sections)
}
