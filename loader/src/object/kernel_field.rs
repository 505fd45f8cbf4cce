//! The fields of kernel structures that an object reads, found by name in a kernel's BTF.
//!
//! Other loaders do this from `.BTF.ext`. Doing it here lets a number be an enum in the kernel, and
//! lets an error say which field is wrong, where they leave a bad instruction for the verifier.

use std::sync::LazyLock;

use serde::Deserialize;

use super::btf::{Types, kind};
use crate::Error;

/// Structures without a name nest no deeper than this in any real kernel.
const DEEPEST_NESTING: usize = 32;

/// Read once, since a process may load thousands of objects.
pub(super) fn running_kernel() -> Result<&'static Types<'static>, Error> {
    const PATH: &str = "/sys/kernel/btf/vmlinux";
    static TYPES: LazyLock<Result<Types<'static>, String>> = LazyLock::new(|| {
        let encoded = std::fs::read(PATH).map_err(|cause| cause.to_string())?;
        Types::parse(encoded.leak()).map_err(|_| "its format is unknown".into())
    });
    TYPES.as_ref().map_err(|reason| Error::NoKernelTypes { path: PATH, reason: reason.clone() })
}

#[derive(Debug, Deserialize)]
pub(super) struct KernelField {
    /// From the outermost structure in: its name, and the member taken from it.
    pub(super) path: Vec<(String, String)>,
    kind: Kind,
    pub(super) uses: Vec<FieldUse>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Kind {
    Integer,
    Pointer,
    Text,
    Structure,
}

/// An instruction that moves a fact about the field into a register.
#[derive(Debug, Deserialize)]
pub(super) struct FieldUse {
    pub(super) function: String,
    pub(super) slot: usize,
    pub(super) fact: Fact,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Fact {
    ByteOffset,
    ByteSize,
    Signed,
    LeftShift,
    RightShift,
}

/// Where a field lies. It is read by loading `size` bytes, then shifting left and right.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Location {
    offset: u32,
    size: u32,
    is_signed: bool,
    /// From `offset`.
    first_bit: u32,
    bits: u32,
}

impl Location {
    pub(super) fn tell(self, fact: Fact) -> u32 {
        match fact {
            Fact::ByteOffset => self.offset,
            Fact::ByteSize => self.size,
            Fact::Signed => self.is_signed.into(),
            Fact::LeftShift => 64u32.saturating_sub(self.first_bit + self.bits),
            Fact::RightShift => 64u32.saturating_sub(self.bits),
        }
    }
}

#[derive(Clone, Copy)]
struct Member {
    ty: u32,
    bit_offset: u32,
    /// Zero unless it is a bit field.
    bits: u32,
}

impl Kind {
    fn phrase(self) -> &'static str {
        match self {
            Self::Integer => "a number",
            Self::Pointer => "a pointer",
            Self::Text => "an array of `char`",
            Self::Structure => "an embedded structure",
        }
    }
}

impl KernelField {
    /// As C would name it: `dentry.d_name.len`.
    pub(super) fn name(&self) -> String {
        self.name_after(self.path.len())
    }

    fn name_after(&self, steps: usize) -> String {
        let root = self.path.first().map(|(structure, _)| structure.as_str());
        let members = self.path.iter().take(steps).map(|(_, member)| member.as_str());
        root.into_iter().chain(members).collect::<Vec<_>>().join(".")
    }

    pub(super) fn locate(&self, kernel: &Types<'_>) -> Result<Location, Error> {
        let root = self.path.first().map_or("", |(structure, _)| structure);
        let mut problem = format!("this kernel has no structure `{root}`");
        let mut found = None;
        // Unrelated parts of a kernel may use one name.
        for candidate in kernel.structures_named(root) {
            match self.locate_in(kernel, candidate) {
                Ok(location) if found.is_some_and(|other| other != location) => {
                    problem = format!("this kernel has several structures `{root}` that differ");
                    found = None;
                    break;
                }
                Ok(location) => found = Some(location),
                Err(reason) => problem = reason,
            }
        }
        found.ok_or_else(|| Error::KernelField { field: self.name(), reason: problem })
    }

    fn locate_in(&self, kernel: &Types<'_>, root: u32) -> Result<Location, String> {
        let mut at = Member { ty: root, bit_offset: 0, bits: 0 };
        for (step, (_, name)) in self.path.iter().enumerate() {
            at = member(kernel, at, name, 0).ok_or_else(|| self.missing(kernel, step, at.ty))?;
        }
        let declared = self.kind.phrase();
        match classify(kernel, at.ty) {
            Some((kind, size, is_signed)) if kind == self.kind => {
                place(at, size, is_signed).ok_or_else(|| "it spans more than 8 bytes".into())
            }
            Some((kind, ..)) => Err(format!(
                "it is declared as {declared}, and in this kernel is {}",
                kind.phrase()
            )),
            None => Err(format!("it is declared as {declared}, and in this kernel is not one")),
        }
    }

    /// Why a step of the path finds nothing in `owner`, which may not be what was declared.
    fn missing(&self, kernel: &Types<'_>, step: usize, owner: u32) -> String {
        let ((declared, name), place) = (&self.path[step], self.name_after(step));
        let is_declared = |found| {
            let mut same = kernel.structures_named(declared).into_iter();
            same.any(|id| kernel.structure_name(id) == Some(found))
        };
        let found = match kernel.structure_name(owner) {
            Some("") => return format!("this kernel's `{place}` has no member `{name}`"),
            Some(found) if is_declared(found) => {
                return format!("this kernel's `{declared}` has no member `{name}`");
            }
            Some(found) => format!("`{found}`"),
            None => classify(kernel, owner).map_or("no structure", |it| it.0.phrase()).into(),
        };
        format!("`{place}` is declared as `{declared}`, and in this kernel is {found}")
    }
}

/// Looks inside members that have no name, as C does.
fn member(kernel: &Types<'_>, owner: Member, name: &str, depth: usize) -> Option<Member> {
    let structure = kernel.plain(owner.ty).filter(|ty| ty.has_members())?;
    structure.records().find_map(|[name_at, ty, place]| {
        let (offset, bits) =
            if structure.flag { (place & 0xff_ffff, place >> 24) } else { (place, 0) };
        let inner = Member { ty, bit_offset: owner.bit_offset.checked_add(offset)?, bits };
        match kernel.strings.at(name_at).ok()? {
            "" if depth < DEEPEST_NESTING => member(kernel, inner, name, depth + 1),
            found => (found == name).then_some(inner),
        }
    })
}

/// A type's kind and size, and whether it is signed. `None` if no declaration can read it.
fn classify(kernel: &Types<'_>, id: u32) -> Option<(Kind, u32, bool)> {
    const SIGNED: u32 = 1 << 24;
    let ty = kernel.plain(id)?;
    match ty.kind {
        kind::INT if ty.size_or_type <= 8 => {
            let [encoding] = ty.records().next()?;
            Some((Kind::Integer, ty.size_or_type, encoding & SIGNED != 0))
        }
        kind::ENUM | kind::ENUM64 => Some((Kind::Integer, ty.size_or_type, ty.flag)),
        kind::POINTER => Some((Kind::Pointer, 8, false)),
        kind::STRUCT | kind::UNION => Some((Kind::Structure, ty.size_or_type, false)),
        kind::ARRAY => {
            let [element, _index, length] = ty.records().next()?;
            let element = kernel.plain(element)?;
            (element.kind == kind::INT && element.size_or_type == 1).then_some((
                Kind::Text,
                length,
                false,
            ))
        }
        _ => None,
    }
}

/// A bit field is read by the smallest aligned load, of at least its type's size, that covers it.
fn place(Member { bit_offset, bits, .. }: Member, size: u32, is_signed: bool) -> Option<Location> {
    if bits == 0 {
        let bits = size.saturating_mul(8);
        return Some(Location { offset: bit_offset / 8, size, is_signed, first_bit: 0, bits });
    }
    [1, 2, 4, 8].into_iter().filter(|&load| load >= size).find_map(|size| {
        let first_bit = bit_offset % (8 * size);
        let offset = (bit_offset - first_bit) / 8;
        (first_bit + bits <= 8 * size).then_some(Location {
            offset,
            size,
            is_signed,
            first_bit,
            bits,
        })
    })
}
