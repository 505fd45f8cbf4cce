//! The fields of kernel structures that an object reads, found by name in a kernel's BTF.
//!
//! Other loaders do this from `.BTF.ext`. Doing it here lets a number be an enum in the kernel, and
//! lets an error say which field is wrong, where they leave a bad instruction for the verifier.

use std::sync::LazyLock;

use sysr_kernel::btf::{Encoding, kind};
use sysr_kernel::metadata::{FieldFact, FieldKind, KernelField, member_and_index};

use super::btf::Types;
use super::module_types::Locator;
use crate::{Error, Object};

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

impl Object {
    pub(crate) fn described_kernel_fields(&self) -> &[KernelField] {
        &self.0.metadata.kernel_fields
    }

    /// The numbers that are wider in the running kernel than they are declared: each one's name,
    /// its declared bits, and the kernel's.
    pub(crate) fn narrow_kernel_fields(&self) -> Vec<(String, u32, u32)> {
        let mut kernel = Locator::default();
        let narrow = |field: &KernelField| {
            let declared = field.narrow_bits?;
            let bits = kernel.locate(field).ok()?.bits;
            (declared < bits).then(|| (field.name(), declared, bits))
        };
        self.described_kernel_fields().iter().filter_map(narrow).collect()
    }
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
    pub(super) fn tell(self, fact: FieldFact) -> u32 {
        match fact {
            FieldFact::ByteOffset => self.offset,
            FieldFact::ByteSize => self.size,
            FieldFact::Signed => self.is_signed.into(),
            FieldFact::LeftShift => 64u32.saturating_sub(self.first_bit + self.bits),
            FieldFact::RightShift => 64u32.saturating_sub(self.bits),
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

fn phrase(kind: FieldKind) -> &'static str {
    match kind {
        FieldKind::Integer => "a number",
        FieldKind::Pointer => "a pointer",
        FieldKind::Text => "an array of `char`",
        FieldKind::Structure => "an embedded structure",
    }
}

pub(super) fn locate(field: &KernelField, kernel: &Types<'_>) -> Result<Location, Error> {
    let root = field.path.first().map_or("", |(structure, _)| structure);
    let mut problem = format!("this kernel has no structure `{root}`");
    let mut found = None;
    // Unrelated parts of a kernel may use one name.
    for candidate in kernel.structures_named(root) {
        match locate_in(field, kernel, candidate) {
            Ok(location) if found.is_some_and(|other| other != location) => {
                problem = format!("this kernel has several structures `{root}` that differ");
                found = None;
                break;
            }
            Ok(location) => found = Some(location),
            Err(reason) => problem = reason,
        }
    }
    found.ok_or_else(|| Error::KernelField { field: field.name(), reason: problem })
}

fn locate_in(field: &KernelField, kernel: &Types<'_>, root: u32) -> Result<Location, String> {
    let mut at = Member { ty: root, bit_offset: 0, bits: 0 };
    for (step, (_, name)) in field.path.iter().enumerate() {
        let (name, index) = member_and_index(name);
        at = member(kernel, at, name, 0).ok_or_else(|| missing(field, kernel, step, at.ty))?;
        at = index.map_or(Ok(at), |index| item(kernel, at, name, index))?;
    }
    let declared = phrase(field.kind);
    match classify(kernel, at.ty) {
        Some((FieldKind::Text, size, _)) if !holds_text(kernel, at.ty, field) => Err(format!(
            "it is an array of {size} bytes of any value, and a `Str` would end at the first zero; \
             declare it as `Vec {size} u8`"
        )),
        Some((kind, size, _))
            if kind == field.kind && field.words.is_some_and(|it| it.size != size) =>
        {
            Err(format!("its items have {} bits in this kernel; declare them as `u{0}`", 8 * size))
        }
        Some((kind, size, is_signed)) if kind == field.kind => {
            place(at, size, is_signed).ok_or_else(|| "it spans more than 8 bytes".into())
        }
        Some((kind, ..)) => {
            Err(format!("it is declared as {declared}, and in this kernel is {}", phrase(kind)))
        }
        None if kernel.plain(at.ty).is_some_and(|ty| ty.kind == kind::ARRAY) => Err(format!(
            "it is declared as {declared}, and in this kernel is an array; declare it as a `Vec`"
        )),
        None => Err(format!("it is declared as {declared}, and in this kernel is not one")),
    }
}

/// The first few, if it is a structure or a union.
fn member_names(kernel: &Types<'_>, id: u32) -> String {
    const MOST: usize = 8;
    let members =
        kernel.plain(id).filter(|ty| ty.has_members()).into_iter().flat_map(|ty| ty.records::<3>());
    let names =
        members.filter_map(|[name, ..]| kernel.strings.at(name).ok()).filter(|it| !it.is_empty());
    Vec::from_iter(names.take(MOST).map(|name| format!("`{name}`"))).join(", ")
}

fn item(kernel: &Types<'_>, array: Member, name: &str, index: u32) -> Result<Member, String> {
    let described = kernel.plain(array.ty).filter(|ty| ty.kind == kind::ARRAY);
    let Some([ty, _index_type, length]) = described.and_then(|ty| ty.records().next()) else {
        let cure = match member_names(kernel, array.ty) {
            names if names.is_empty() => names,
            names => {
                format!("; declare a `@kernel` record for it, with one of its members: {names}")
            }
        };
        return Err(format!(
            "`{name}` is declared as a `Vec`, and in this kernel is not an array{cure}"
        ));
    };
    // A flexible array has the length zero.
    if length > 0 && index >= length {
        return Err(format!("`{name}` has only {length} items in this kernel"));
    }
    let bits =
        classify(kernel, ty).and_then(|(_, size, _)| size.checked_mul(8)?.checked_mul(index));
    let bit_offset = bits.and_then(|bits| array.bit_offset.checked_add(bits));
    let unreadable = || format!("the items of `{name}` are not numbers, pointers or structures");
    Ok(Member { ty, bit_offset: bit_offset.ok_or_else(unreadable)?, bits: 0 })
}

/// For an array of one-byte numbers.
fn holds_text(kernel: &Types<'_>, array: u32, field: &KernelField) -> bool {
    let element = kernel.plain(array).and_then(|array| array.records::<3>().next());
    let is_char = element.and_then(|[element, ..]| kernel.number_name(element)) == Some("char");
    is_char || field.path.last().is_some_and(|(_, member)| names_text(member))
}

/// The kernel keeps most text in `char`s, and addresses and ids in `u8`s or `unsigned char`s. Only
/// its name marks the odd text among those, such as a dentry's.
pub(crate) fn names_text(field: &str) -> bool {
    const ENDINGS: [&str; 12] = [
        "name", "comm", "str", "string", "text", "label", "path", "ssid", "model", "serial",
        "vendor", "version",
    ];
    let mut words = field.split(|letter: char| !letter.is_ascii_alphabetic());
    words.any(|word| ENDINGS.iter().any(|ending| word.ends_with(ending)))
}

/// Why a step of the path finds nothing in `owner`, which may not be what was declared.
fn missing(field: &KernelField, kernel: &Types<'_>, step: usize, owner: u32) -> String {
    let ((declared, name), place) = (&field.path[step], field.name_after(step));
    let (name, _) = member_and_index(name);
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
        None => classify(kernel, owner).map_or("no structure", |it| phrase(it.0)).into(),
    };
    format!("`{place}` is declared as `{declared}`, and in this kernel is {found}")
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
fn classify(kernel: &Types<'_>, id: u32) -> Option<(FieldKind, u32, bool)> {
    let ty = kernel.plain(id)?;
    match ty.kind {
        kind::INT if ty.size_or_type <= 8 => {
            let [encoding] = ty.records().next()?;
            Some((FieldKind::Integer, ty.size_or_type, encoding & Encoding::Signed as u32 != 0))
        }
        kind::ENUM | kind::ENUM64 => Some((FieldKind::Integer, ty.size_or_type, ty.flag)),
        kind::POINTER => Some((FieldKind::Pointer, 8, false)),
        kind::STRUCT | kind::UNION => Some((FieldKind::Structure, ty.size_or_type, false)),
        kind::ARRAY => {
            let [element, _index, length] = ty.records().next()?;
            let element = kernel.plain(element)?;
            (element.kind == kind::INT && element.size_or_type == 1).then_some((
                FieldKind::Text,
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
