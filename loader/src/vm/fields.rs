//! A layout for the fields that a world states by name, which compiled code reads by address.
//!
//! A kernel keeps a text in one of several ways, and a program must read them all. So the way is
//! picked by the text's length, and clutter follows a text that needs no final zero. A number is
//! as narrow as its value allows, so some are aligned and some are not.

use std::collections::HashMap;
use std::iter::{Repeat, repeat};

use aya_obj::generated::bpf_insn;
use sysr_kernel::metadata::{FieldFact, FieldKind, KernelField, TraceField, member_and_index};
use sysr_kernel::opcode::MOVES_OF_IMMEDIATE;
use sysr_kernel::world::{FieldValue, Fields, Memory, Region, World};

use crate::instruction::{Operand, Operation};
use crate::object::{FieldFormat, FieldLoad};

/// Where a tracepoint's record lies. No program is likely to come by this number otherwise.
pub(super) const RECORD_AT: u64 = 0xffff_e8ff_c3a1_7b40;
/// A record's offsets and lengths have 16 bits, and no `Str` is longer than this.
const LONGEST_TEXT: usize = 4096;

pub(super) fn clutter() -> Repeat<u8> {
    repeat(b'#')
}

/// The bytes of each field of a kernel structure, by its address.
pub(super) type Cells = HashMap<u64, Vec<u8>>;

/// An instruction that moves a fact about one of the object's kernel fields.
pub(super) struct FactSlot {
    slot: usize,
    field: usize,
    fact: FieldFact,
}

const FACTS: [FieldFact; 5] = [
    FieldFact::ByteOffset,
    FieldFact::ByteSize,
    FieldFact::Signed,
    FieldFact::LeftShift,
    FieldFact::RightShift,
];

/// Linking copies functions, so each use is marked before it, in the offset that a move lacks.
pub(super) fn mark_uses(fields: &[KernelField], unlinked: &mut aya_obj::Object) {
    for (index, field) in fields.iter().enumerate() {
        for each in &field.uses {
            let function = unlinked.functions.values_mut().find(|it| it.name == each.function);
            if let Some(instruction) = function.and_then(|it| it.instructions.get_mut(each.slot)) {
                let fact = FACTS.iter().position(|&fact| fact == each.fact);
                instruction.off = fact.map_or(0, |fact| fact as i16 + 1);
                instruction.imm = index as i32;
            }
        }
    }
}

/// Finds the marks in linked code, and takes them out.
pub(super) fn take_marks(code: &mut [bpf_insn]) -> Vec<FactSlot> {
    let moves = code.iter_mut().enumerate().filter(|(_, it)| MOVES_OF_IMMEDIATE.contains(&it.code));
    let take = |(slot, instruction): (usize, &mut bpf_insn)| {
        let fact = *FACTS.get(usize::try_from(instruction.off).ok()?.checked_sub(1)?)?;
        instruction.off = 0;
        Some(FactSlot { slot, field: instruction.imm as usize, fact })
    };
    moves.filter_map(take).collect()
}

/// Makes the code read each field from the cell that this gives it.
pub(super) fn lay_out_structures(
    fields: &[KernelField],
    world: &World,
    slots: &[FactSlot],
    code: &mut [Operation],
) -> Cells {
    let mut cells = Cells::new();
    let place = |(index, field)| place_field(index, field, world, &mut cells);
    let places: Vec<_> = fields.iter().enumerate().map(place).collect();
    for &FactSlot { slot, field, fact } in slots {
        let Some(&(offset, size)) = places.get(field) else { continue };
        let told = match fact {
            FieldFact::ByteOffset => offset,
            FieldFact::ByteSize => size,
            FieldFact::Signed | FieldFact::LeftShift | FieldFact::RightShift => 0,
        };
        if let Operation::Alu64 { from, .. } | Operation::Alu32 { from, .. } = &mut code[slot] {
            *from = Operand::Constant(told as i32);
        }
    }
    cells
}

/// Returns its offset from the outermost structure, and its size.
fn place_field(index: usize, field: &KernelField, world: &World, cells: &mut Cells) -> (u64, u64) {
    let offset = |(owner, member): &(String, String)| world.offset(owner, member);
    let (Some(((owner, member), outer)), false) =
        (field.path.split_last(), field.kind == FieldKind::Structure)
    else {
        return (field.path.iter().map(offset).sum(), 0);
    };
    // A world may put its structures a byte apart, so their fields lie far off, at uneven distances.
    let distance = (1 << 30) + (index as u64 + 1) * 0x0135_79bd % (1 << 29);
    let stated = world.structures.iter().filter(|(structure, _)| structure.name == *owner);
    let (start, member) =
        (outer.iter().map(offset).sum::<u64>() + distance, member_and_index(member).0);
    if let Some(words) = field.words {
        for (structure, fields) in stated {
            let bytes = FieldValue::packed(fields.get(member), words);
            cells.insert(structure.address.wrapping_add(distance), bytes);
        }
        return (start + u64::from(words.bytes().saturating_sub(words.size)), words.size.into());
    }
    let longest = stated.clone().map(|(_, fields)| text_of(fields, member).len()).max();
    let size = match (field.kind, longest.unwrap_or(0)) {
        // A flexible array has the size zero.
        (FieldKind::Text, longest) if longest % 2 == 1 => 0,
        (FieldKind::Text, longest) => longest.max(1),
        _ => 8,
    };
    for (structure, fields) in stated {
        let mut bytes = match field.kind {
            FieldKind::Text => text_of(fields, member).to_vec(),
            _ => word_of(fields, member).into(),
        };
        bytes.extend((bytes.len() != size || size == 0).then_some(0));
        cells.insert(structure.address.wrapping_add(distance), bytes);
    }
    (start, size as u64)
}

fn text_of<'a>(fields: &'a Fields, name: &str) -> &'a [u8] {
    let text = fields.get(name).map_or(&[][..], FieldValue::text);
    &text[..text.len().min(LONGEST_TEXT)]
}

fn word_of(fields: &Fields, name: &str) -> [u8; 8] {
    fields.get(name).map_or(0, FieldValue::number).to_le_bytes()
}

/// The fewest bytes that hold a number, and whether they are signed.
fn narrowest(number: i64) -> (u16, bool) {
    let fits = |&size: &u16| {
        if number < 0 { number >> (8 * size - 1) == -1 } else { number >> (8 * size) == 0 }
    };
    ([1, 2, 4].into_iter().find(fits).unwrap_or(8), number < 0)
}

pub(super) fn aim_loads(loads: &[FieldLoad], code: &mut [Operation]) {
    for &FieldLoad { slot, offset, width } in loads {
        if let Operation::Load { from, .. } = &mut code[slot] {
            (from.offset, from.width) = (offset, width);
        }
    }
}

/// A tracepoint's record, and for each field the four `u16` by which a program finds it there.
/// `None` if the record would be too long for those.
pub(super) fn lay_out_record(
    wanted: &[TraceField],
    world: &World,
) -> Option<(Memory, Vec<FieldFormat>)> {
    let (mut bytes, mut formats) = (Vec::new(), Vec::new());
    for TraceField { name, is_text, words, .. } in wanted {
        let (offset, text) = (u16::try_from(bytes.len()).ok()?, text_of(&world.fields, name));
        let length = text.len() as u16;
        formats.push(match (is_text, length % 3) {
            (false, _) if let Some(words) = words => {
                bytes.extend(FieldValue::packed(world.fields.get(name), *words));
                FieldFormat([offset, 0, 0, 0])
            }
            (false, _) => {
                let word = word_of(&world.fields, name);
                let (size, is_signed) = narrowest(i64::from_le_bytes(word));
                bytes.extend(&word[..size.into()]);
                FieldFormat::number(offset, size, is_signed)
            }
            (true, 0) => FieldFormat([offset, length, 0, 0]),
            // A `__data_loc` counts from the record's start, and a `__rel_loc` from its own end.
            (true, indirection) => {
                let distance = if indirection == 1 { offset.checked_add(4)? } else { 0 };
                bytes.extend([distance, length].map(u16::to_le_bytes).concat());
                FieldFormat([offset, 32, 0, indirection])
            }
        });
        bytes.extend(text.iter().copied().chain(clutter().take(8)));
    }
    Some((Memory(vec![Region { address: RECORD_AT, bytes }]), formats))
}
