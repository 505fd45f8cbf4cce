//! Reads BTF: an object's, to check it as far as Aya follows it unchecked and to find its source
//! lines, and a kernel's, to find its structures.

use std::collections::HashMap;
use std::ffi::CStr;

use crate::ObjectError;
use crate::error::{corrupt, require};
use crate::instruction::SLOT;
use sysr_kernel::btf::{COLUMN_BITS, EXT_HEADER_SIZE, HEADER_SIZE, PREAMBLE, kind};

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
    pub(super) fn at(self, offset: u32) -> Result<&'a str, ObjectError> {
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

/// One type, as it is encoded.
#[derive(Clone, Copy)]
pub(super) struct Type<'a> {
    name: u32,
    pub(super) kind: u32,
    /// A structure's members give their widths, or an enum is signed.
    pub(super) flag: bool,
    pub(super) size_or_type: u32,
    rest: Reader<'a>,
}

impl<'a> Type<'a> {
    fn read(from: &mut Reader<'a>) -> Result<Self, ObjectError> {
        use kind::*;
        let [name, info, size_or_type] = from.words()?;
        let (kind, count) = (info >> 24 & 0x1f, info & 0xffff);
        let words = match kind {
            POINTER | FORWARD | TYPEDEF | VOLATILE | CONST | RESTRICT | FUNCTION | FLOAT
            | TYPE_TAG => 0,
            INT | VARIABLE | DECLARATION_TAG => 1,
            ARRAY => 3,
            ENUM | PROTOTYPE => 2 * count,
            STRUCT | UNION | SECTION | ENUM64 => 3 * count,
            _ => return Err(corrupt(format!("its BTF has a type of the unknown kind {kind}"))),
        };
        let rest = from.part(0, 4 * words)?;
        from.0 = &from.0[rest.0.len()..];
        Ok(Self { name, kind, flag: info >> 31 == 1, size_or_type, rest })
    }

    /// The words after the head, in groups: a member each, for most kinds.
    pub(super) fn records<const N: usize>(mut self) -> impl Iterator<Item = [u32; N]> {
        std::iter::from_fn(move || (!self.rest.0.is_empty()).then(|| self.rest.words().ok())?)
    }

    pub(super) fn has_members(self) -> bool {
        matches!(self.kind, kind::STRUCT | kind::UNION)
    }
}

pub(super) struct Types<'a> {
    /// The first has the id 1, since 0 is `void`.
    types: Vec<Type<'a>>,
    pub(super) strings: Strings<'a>,
}

/// The encoded types, and the strings.
pub(super) fn parts(btf: &[u8]) -> Result<[&[u8]; 2], ObjectError> {
    let [preamble, header_size, types_at, types_size, strings_at, strings_size] =
        Reader(btf).words()?;
    require!(preamble == PREAMBLE, "its BTF has a bad header");
    let body = Reader(btf.get(header_size as usize..).unwrap_or_default());
    Ok([body.part(types_at, types_size)?.0, body.part(strings_at, strings_size)?.0])
}

impl<'a> Types<'a> {
    pub(super) fn parse(btf: &'a [u8]) -> Result<Self, ObjectError> {
        let [encoded, strings] = parts(btf)?;
        let (mut encoded, mut types) = (Reader(encoded), Vec::new());
        while !encoded.0.is_empty() {
            types.push(Type::read(&mut encoded)?);
        }
        Ok(Self { types, strings: Strings(strings) })
    }

    /// Whether these types, which are split from `base`, may have a structure of this name.
    pub(super) fn defines_after(&self, base: &Types<'_>, name: &str) -> bool {
        let name_of = |ty: &Type<'_>| match ty.name.checked_sub(base.strings.0.len() as u32) {
            Some(own) => self.strings.at(own).ok(),
            None => base.strings.at(ty.name).ok(),
        };
        let mut candidates =
            self.types.iter().filter(|ty| ty.has_members() || ty.kind == kind::TYPEDEF);
        candidates.any(|ty| name_of(ty) == Some(name))
    }

    /// A type without its typedefs and qualifiers.
    pub(super) fn plain(&self, id: u32) -> Option<Type<'a>> {
        use kind::*;
        const LONGEST_CHAIN: usize = 64;
        let get = |id: u32| self.types.get(id.checked_sub(1)? as usize).copied();
        let chain = std::iter::successors(get(id), |ty| get(ty.size_or_type));
        chain
            .take(LONGEST_CHAIN)
            .find(|ty| !matches!(ty.kind, TYPEDEF | VOLATILE | CONST | RESTRICT | TYPE_TAG))
    }

    /// The name of a structure or union, seen through typedefs. It may be empty.
    pub(super) fn structure_name(&self, id: u32) -> Option<&str> {
        self.strings.at(self.plain(id).filter(|ty| ty.has_members())?.name).ok()
    }

    /// The name of an integer type, seen through typedefs.
    pub(super) fn number_name(&self, id: u32) -> Option<&str> {
        self.strings.at(self.plain(id).filter(|ty| ty.kind == kind::INT)?.name).ok()
    }

    /// The ids of the structures and unions of this name, or else of the typedefs for one.
    pub(super) fn structures_named(&self, name: &str) -> Vec<u32> {
        let named = |wanted: fn(Type<'_>) -> bool| {
            let found = self.types.iter().zip(1..).filter(|&(&ty, id)| {
                wanted(ty)
                    && self.strings.at(ty.name).is_ok_and(|found| found == name)
                    && self.plain(id).is_some_and(Type::has_members)
            });
            found.map(|(_, id)| id).collect::<Vec<_>>()
        };
        let direct = named(|ty| ty.has_members());
        if direct.is_empty() { named(|ty| ty.kind == kind::TYPEDEF) } else { direct }
    }
}

pub(super) fn check(btf: &[u8]) -> Result<Strings<'_>, ObjectError> {
    let [_, header_size, types_at, types_size, strings_at] = Reader(btf).words()?;
    require!(
        (header_size, types_at, strings_at) == (HEADER_SIZE, 0, types_size),
        "its BTF has a bad header"
    );
    let Types { types, strings } = Types::parse(btf)?;
    let mut sizes = vec![0];
    for ty in types {
        let size = checked_size(ty, strings, &sizes);
        sizes.push(size.ok_or_else(|| corrupt(format!("BTF type {} is wrong", sizes.len())))?);
    }
    Ok(strings)
}

/// `None` for a type that no object holds. Only a pointer may name a type after itself.
fn checked_size(ty: Type<'_>, strings: Strings<'_>, sizes: &[u32]) -> Option<u32> {
    let size_of = |ty: u32| sizes.get(ty as usize).copied();
    let is_name = |name| strings.at(name).is_ok();
    let is_sound = match ty.kind {
        _ if !is_name(ty.name) => false,
        kind::POINTER => return Some(8),
        kind::ARRAY => {
            let [element, _index, length] = ty.records().next()?;
            return size_of(element)?.checked_mul(length);
        }
        kind::TYPEDEF | kind::VOLATILE | kind::CONST | kind::FUNCTION | kind::VARIABLE => {
            return size_of(ty.size_or_type);
        }
        kind::INT => true,
        kind::STRUCT => ty.records().all(|[name, _, _]| is_name(name)),
        kind::ENUM | kind::PROTOTYPE => ty.records().all(|[name, _]| is_name(name)),
        kind::SECTION => {
            ty.size_or_type > 0 && ty.records().all(|[ty, _, _]| size_of(ty).is_some())
        }
        _ => false,
    };
    is_sound.then_some(ty.size_or_type)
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
        (preamble, header_size) == (PREAMBLE, EXT_HEADER_SIZE),
        "its `.BTF.ext` has a bad header"
    );
    let relocations = body.part(relocations_at, relocations_size)?;
    if relocations_size > 0 {
        records(relocations, strings, |[_offset, _type, access, _kind]| strings.at(access))?;
    }
    records(body.part(functions_at, functions_size)?, strings, |[_offset, _type]| Ok(()))?;
    records(body.part(lines_at, lines_size)?, strings, |[offset, file, text, position]| {
        Ok(Line {
            slot: offset as usize / SLOT,
            file: strings.at(file)?,
            text: strings.at(text)?,
            line: position >> COLUMN_BITS,
            column: position % (1 << COLUMN_BITS),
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
