//! CO-RE: the object's own description of each kernel field, which a loader matches by name.
//!
//! Each field has structures of its own, with nothing in them but the path to it. So it always
//! lies in their last word, and one kernel structure can be declared in several ways.

use sysr_frontend::core::NumberType;
use sysr_kernel::metadata::member_and_index;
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
    let (mut size, mut access) = (WORD, String::new());
    for (structure, member) in field.path.iter().rev() {
        let (name, index) = member_and_index(member);
        if let Some(index) = index {
            (ty, size) = (btf.array(ty, index + 1), size.saturating_mul(index + 1));
            access.insert_str(0, &format!(":{index}"));
        }
        ty = btf.structure(structure, size, &[Member { name, ty, offset: 0 }]);
        access.insert_str(0, ":0");
    }
    [ty.0, btf.string(&format!("0{access}")), fact as u32]
}

/// What that description gives. libbpf checks that the instruction holds it.
pub(super) fn local_value(field: &KernelField, fact: FieldFact) -> u32 {
    let indices = field.path.iter().filter_map(|(_, member)| member_and_index(member).1);
    match fact {
        FieldFact::ByteSize => WORD,
        FieldFact::ByteOffset => {
            indices.fold(WORD, |size, index| size.saturating_mul(index + 1)) - WORD
        }
        FieldFact::Signed | FieldFact::LeftShift | FieldFact::RightShift => 0,
    }
}
