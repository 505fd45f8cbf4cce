//! CO-RE: the object's own description of each kernel field, which a loader matches by name.
//!
//! Each field has structures of its own, with nothing in them but the path to it. So it always
//! lies at offset 0, and one kernel structure can be declared in several ways.

use sysr_frontend::core::NumberType;
use sysr_frontend::kernel_field_name;
use sysr_lower::layout::{FieldFact, KernelField, KernelFieldKind};

use super::btf::{Btf, Member, TypeId};
use super::describe;
use super::variables::WORD;

/// A relocation's root type, access string and kind.
pub(super) fn relocation(btf: &mut Btf, field: &KernelField, fact: FieldFact) -> [u32; 3] {
    let mut ty = match &field.kind {
        KernelFieldKind::Integer => describe::number(btf, NumberType::U64),
        KernelFieldKind::Pointer => btf.pointer(TypeId::VOID),
        KernelFieldKind::Text => describe::text(btf, WORD),
        KernelFieldKind::Structure(name) => btf.structure(name, WORD, &[]),
    };
    for (structure, member) in field.path.iter().rev() {
        let name = kernel_field_name(member);
        ty = btf.structure(structure, WORD, &[Member { name, ty, offset: 0 }]);
    }
    [ty.0, btf.string(&format!("0{}", ":0".repeat(field.path.len()))), fact as u32]
}

/// What that description gives. libbpf checks that the instruction holds it.
pub(super) fn local_value(fact: FieldFact) -> u32 {
    if fact == FieldFact::ByteSize { WORD } else { 0 }
}
